# @package _global_
defaults:
  - syntactic_hmm@model

text:
  max_children: 3
  raise_final_punctuation: true

model:
  stages:
    tree_to_string:
      iterations: 1
      epochs: 0
      cloning: true
      pooling: 10.0
      beam: 8 # null for the exact chart
      max_megabytes: 2048
      max_length: 100
      max_cost: 6.0
      guide_weight: 1.0
      guide_share: 1.0
      feedback: 1.0
      update_lexicon: false
      max_pairs: 30000
