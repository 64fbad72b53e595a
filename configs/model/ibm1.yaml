stages:
  ibm1:
    iterations: 4
    epochs: 0
    joint: true
    null_probability: 0.08
    diagonal: 4.0
