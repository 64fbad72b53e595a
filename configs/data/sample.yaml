# The packaged synthetic sample, unless files are named.
defaults:
  - files

sample: true
