# @package _global_
# Tree-to-string with cloning, as Zhang and Gildea (2004) train it for French.
# The paper also closes its vocabulary, by counts from a far larger corpus; this recipe does not.
# It leaves open how clones start, and how wide nodes are factored.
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
    tree_to_string:
      iterations: 5
      cloning: true
      pooling: 0.0
      beam: null
      guide_weight: 0.0
      guide_share: 0.0
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
