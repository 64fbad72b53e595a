# @package model.lexicon
# Plain relative frequencies over all co-occurring pairs, as in the papers.
start: uniform
smoothing: 1.0e-9
prune: 0.0
