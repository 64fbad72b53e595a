# One process for each GPU. Under torchrun, the processes that it started.
defaults:
  - default

devices: auto
