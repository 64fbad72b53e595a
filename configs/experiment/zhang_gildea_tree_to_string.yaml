# @package _global_
# Tree-to-string with cloning, as Zhang and Gildea (2004) train it for French.
# It leaves the paper in these places:
# - The vocabulary is open, as zhang_gildea_itg.yaml says.
# - The paper has the Collins parser's trees. Those projected from CoNLL-U have coarser labels.
# - Nodes with more than `max_children` children are split, from the head outward.
# - Clones start rare, at 1 in 5,000, where the paper starts its tables uniform.
# - A word's deletion has a table of its own, and starts at a half.
defaults:
  - override /model: tree_to_string
  - override /lexicon: published

text:
  lowercase: false
  max_children: 4
  raise_final_punctuation: true

model:
  stages:
    ibm1: null
    hmm: null
    syntactic_hmm: null
    tree_to_string:
      iterations: 5
      cloning: true
      pooling: 0.0
      beam: null
      guide_weight: 0.0
      guide_share: 0.0
      feedback: 0.0
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
