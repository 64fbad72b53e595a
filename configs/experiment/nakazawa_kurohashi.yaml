# @package _global_
# Nakazawa and Kurohashi (2009). Iteration n of the second stage is "Step 2-n" of their Table 2.
defaults:
  - override /model: dependency_phrase
  - override /lexicon: published

model:
  stages:
    ibm1:
      iterations: 5
      joint: false
      null_probability: by_length
      diagonal: 0.0
    hmm: null
    dependency_phrase:
      iterations: 6
      trees: true
      phrases: true
      # The paper leaves these five open.
      max_words: 4
      n_best: 10
      max_moves: 2000000
      min_count: 5.0
      lexicon_share: 0.0001
      smoothing: 0.0
      table_weight: 1.0
      relation_weight: 1.0
      guide_weight: 0.0
      feedback: 0.0
      link_bonus: 0.0

decode:
  method: viterbi
  combine: hard_intersection
