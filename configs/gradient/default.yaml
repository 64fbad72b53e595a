# The gradient loop, which runs a stage's `epochs` after its EM iterations.
optimizer:
  _target_: torch.optim.Adam
  lr: 0.01
scheduler: null # stepped with the optimiser; an argument set to `steps` gets their number
warmup: 0.0 # the share of the steps over which the learning rate rises from nothing
precision: 32-true # or bf16-mixed, 16-mixed
batch_pairs: 64 # over all ranks
accumulate: 1 # batches to a step of the optimiser
clip: null # the largest norm of a gradient
validation: 0.05 # the share of the pairs that is held out
patience: null # stop after so many epochs without a better validation loss
seed: 0
