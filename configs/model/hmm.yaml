stages:
  ibm1:
    iterations: auto # 3 on a small corpus, down to 1
    epochs: 0
    joint: true
    null_probability: 0.1
    diagonal: 0.0
    agreement: 0.8
    max_steps: 1
  hmm:
    iterations: auto # 4 on a small corpus, down to 1
    epochs: 0
    joint: true
    null_probability: 0.1
    max_jump: 10
    start_decay: 0.5
    exact_m_step: true
    jump_words: 1000
    pooling: 20.0
