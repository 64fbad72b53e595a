# @package _global_
# python train.py -m sweep=slurm hydra.launcher.partition=NAME ...
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    # One task: a job with trainer=ddp starts the processes for its other GPUs itself.
    nodes: 1
    tasks_per_node: 1
    cpus_per_task: 8
    gpus_per_node: null
    mem_gb: 16
    timeout_min: 120
