# @package _global_
# The baseline of DeNero and Klein (2007), section 4.1. Their Table 1 adds decode.competitive=true.
# It leaves the paper in these places:
# - Jumps longer than `max_jump` share one weight.
# - In Model 1 the chance of null is 1/(n+1) for n words. The HMM has the paper's 1/n.
# - A word that was not in the training text is read as a known one with its stem.
# The paper leaves open how the jumps start (`start_decay`), and whether text is lowercased.
defaults:
  - override /model: hmm
  - override /lexicon: published

model:
  stages:
    ibm1:
      iterations: 5
      joint: true
      null_probability: by_length
      diagonal: 0.0
      agreement: 1.0
    hmm:
      iterations: 5
      joint: false
      null_probability: by_length
      max_jump: 100
      start_decay: 1.0
      exact_m_step: false
      jump_words: 0
      pooling: 0.0

decode:
  method: posterior
  combine: soft_union
  threshold: 0.5
  competitive: false
  neighbours: 0.0
  fertility: 0.0
