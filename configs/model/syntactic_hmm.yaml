defaults:
  - hmm

stages:
  syntactic_hmm:
    iterations: 1
    epochs: 0
    joint: true
    null_probability: 0.1
    max_jump: 10
    start_decay: 2.0
    exact_m_step: true
    jump_words: 1000
    pooling: 20.0
    node_types: true
    walk_weight: 0.6
    jump_weight: 0.5
    tag_weight: 1.5
