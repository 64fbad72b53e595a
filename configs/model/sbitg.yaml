defaults:
  - hmm

stages:
  sbitg:
    iterations: 1
    epochs: 0
    grammar: auto # blocks, or without a beam bracketing
    stop_early: false
    island_free: null # source, target or both: every word of that side gets a link
    beam: 16 # null for the exact chart
    max_megabytes: 2048
    max_length: 100
    max_cost: 16.0
    guide_weight: 1.15
    guide_share: 0.0
    feedback: 1.0
    update_lexicon: false
    max_pairs: 5000
    max_block: 3
    lexicon_weight: 0.4
    link_bonus: -0.6
    block_cost: 3.4
    inversion_bonus: 5.5
    inversion_decay: 5.8
    role_weight: 2.1
    turn_weight: 3.8
    class_weight: 2.3
    context_weight: 1.1
