# @package model.lexicon
start: weighted
smoothing: 5.0
prune: 0.0001
keep: 1000000 # entries that pruning always leaves
stems: [5, 3]
stem_strength: 10.0
spelling: 1.0
hint_weight: 5.0
admit: 0.0005
damping: 0.2
step_tokens: 1300000
