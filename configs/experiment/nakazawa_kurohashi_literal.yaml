# @package _global_
# Nakazawa and Kurohashi (2009) as written, which needs a far larger corpus than most people have.
# Iteration n of the second stage is "Step 2-n" of their Table 2.
# It leaves the paper in these places:
# - The paper's parsers make function words heads. Here a rule over the tags converts the trees.
# - The paper aligns lemmas. Here words are only lowercased.
# - A phrase has at most `max_words` words, and a sentence at most four phrases for each word.
# - Paths of more than 8 steps up or down count as 8, and the climb stops after `max_moves`.
# - So that no alignment is impossible, Model 1 keeps `lexicon_share` of each word pair's
#   probability, and the relations and the null probabilities are smoothed a little.
# The paper leaves `n_best` open.
defaults:
  - override /model: dependency_phrase
  - override /lexicon: published

text:
  function_heads: true

model:
  stages:
    ibm1:
      iterations: 5
      joint: false
      null_probability: by_length
      diagonal: 0.0
      agreement: 1.0
    hmm: null
    syntactic_hmm: null
    dependency_phrase:
      iterations: 6
      trees: true
      phrases: true
      max_words: 4
      n_best: 10
      max_moves: 2000000
      min_count: 0.0
      discount: 0.0
      hold_null_relations: false
      lexicon_share: 0.0001
      smoothing: 0.0
      table_weight: 1.0
      relation_weight: 1.0
      guide_weight: 0.0
      feedback: 0.0
      link_bonus: 0.0

decode:
  method: viterbi
  combine: hard_intersection
