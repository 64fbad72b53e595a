stages:
  ibm1:
    iterations: 1
    joint: true
    null_probability: by_length
    diagonal: 0.0
  hmm:
    iterations: 4
    joint: true
    null_probability: 0.1
    max_jump: 10
    start_decay: 1.0
    exact_m_step: true
    jump_words: 200
    pooling: 20.0
