# @package gold
# Training on the links of data.train_on. The first keys are those of the gradient loop.
optimizer:
  _target_: torch.optim.AdamW
  lr: 0.01
  weight_decay: 0.05
scheduler:
  _target_: torch.optim.lr_scheduler.LinearLR
  start_factor: 1.0
  end_factor: 0.0
  total_iters: steps
warmup: 0.0
precision: 32-true
batch_pairs: 4
accumulate: 1
clip: 1.0
validation: 0.1
patience: 3
seed: 0
epochs: 6
classifier: true # a small network over the posteriors
encoder_layers: 6 # how many of the encoder's top layers get low-rank updates
encoder_lr: 8.0e-4
model_share: 0.5 # the weight of the gold's loss under the model, beside the classifier's
