defaults:
  - hmm

stages:
  dependency_phrase:
    iterations: 4
    trees: true
    phrases: true
    max_words: 4
    n_best: 10
    max_moves: 2000000
    min_count: 2.0
    lexicon_share: 0.5
    smoothing: 1.0
    table_weight: 1.0
    relation_weight: 1.0
    guide_weight: 1.0
    guide_share: 0.5
    link_bonus: 0.0
