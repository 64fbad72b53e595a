defaults:
  - hmm

stages:
  sbitg:
    iterations: 1
    epochs: 0
    grammar: bracketing
    stop_early: false
    island_free: null # source, target or both: every word of that side gets a link
    beam: 6 # null for the exact chart
    max_megabytes: 2048
    max_length: 100
    max_cost: 2.0
    guide_weight: 1.0
    guide_share: 1.0
    feedback: 1.0
    update_lexicon: false
    max_pairs: 5000
