# @package model.lexicon
start: weighted
smoothing: 1.0
prune: 0.001
