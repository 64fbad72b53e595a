# @package _global_
# Nakazawa and Kurohashi (2009), adapted to corpora far below their million pairs.
# It leaves the paper where nakazawa_kurohashi_literal.yaml says, and in the four places below.
defaults:
  - nakazawa_kurohashi_literal

model:
  lexicon:
    # Words borrow from their stems and then from word frequencies, in place of the paper's lemmas.
    stems: [5, 3]
    stem_strength: 10.0
    smoothing: 5.0
  stages:
    dependency_phrase:
      # Equation 15 gives probability 1 to a phrase that comes once. This leaves that one out.
      discount: 1.0
      # Pairs of words that the discount removes fall back on Model 1.
      lexicon_share: 0.1
      # The paper estimates these anew each time, and they then feed on themselves.
      hold_null_relations: true
