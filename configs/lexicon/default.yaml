# @package model.lexicon
start: cooccurrence
smoothing: 1.0
prune: 0.001
