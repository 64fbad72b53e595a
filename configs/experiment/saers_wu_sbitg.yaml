# @package _global_
# Saers and Wu (2009), section 3.
defaults:
  - override /model: sbitg
  - override /lexicon: published

model:
  lexicon:
    start: cooccurrence
  stages:
    ibm1: null
    hmm: null
    sbitg:
      iterations: 20
      grammar: bracketing
      stop_early: true
      beam: null
      guide_weight: 0.0
      guide_share: 0.0
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
