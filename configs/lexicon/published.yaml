# @package model.lexicon
# Plain relative frequencies over all co-occurring pairs, as in the papers.
start: uniform
smoothing: 1.0e-9
prune: 0.0
keep: 1000000
stems: []
stem_strength: 20.0
spelling: 0.0
hint_weight: 5.0
admit: 0.0
damping: 0.0
step_tokens: null
