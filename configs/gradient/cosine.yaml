defaults:
  - default

scheduler:
  _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  T_max: steps
