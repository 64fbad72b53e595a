defaults:
  - syntactic_hmm

stages:
  dependency_phrase:
    iterations: 3
    epochs: 0
    trees: true
    phrases: true
    max_words: 4
    n_best: 10
    max_moves: 2000000
    min_count: 2.0
    lexicon_share: 0.5
    smoothing: 1.0
    table_weight: 0.3
    relation_weight: 0.3
    guide_weight: 1.0
    feedback: 0.25
    link_bonus: 0.0
    discount: 0.0
    hold_null_relations: false
