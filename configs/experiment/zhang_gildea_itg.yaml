# @package _global_
# The ITG of Zhang and Gildea (2004), as trained for French.
# The paper also closes its vocabulary, by counts from a far larger corpus; this recipe does not.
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
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
