# @package _global_
# python train.py -m sweep=optuna 'decode.threshold=interval(0.3,0.7)'
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: minimize # the dev AER
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
