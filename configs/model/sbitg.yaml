defaults:
  - hmm

stages:
  sbitg:
    iterations: 1
    epochs: 0
    grammar: auto # blocks, or bracketing without a beam or with island_free
    stop_early: false
    island_free: null # source, target or both: every word of that side gets a link
    beam: auto # 16 for blocks, else 6; null for the exact chart
    max_megabytes: 2048
    max_length: 100
    max_cost: auto # 16 for blocks, else 2
    guide_weight: auto # 1.15 for blocks, else 1
    guide_share: auto # 0 for blocks, else 1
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
