# @package _global_
# The ITG of Zhang and Gildea (2004), as trained for French.
# It leaves the paper in these places:
# - The vocabulary is open, and a word that was not in the training text is read as a known one with
#   its stem. The paper closes it by counts from a far larger corpus, as benchmarks/held_out.py does.
# - A rule chooses a kind of leaf, and a word pair's probability is the geometric mean of its two
#   factorisations in the lexicon. The paper has one distribution over all leaves.
defaults:
  - override /model: sbitg
  - override /lexicon: published

text:
  lowercase: false

model:
  stages:
    ibm1: null
    hmm: null
    sbitg:
      iterations: 5
      grammar: unambiguous
      stop_early: false
      beam: null
      guide_weight: 0.0
      guide_share: 0.0
      feedback: 0.0
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
