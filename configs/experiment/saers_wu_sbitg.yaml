# @package _global_
# Saers and Wu (2009), section 3.
# It leaves the paper in these places:
# - The paper has one distribution over all rules. Here a rule chooses a kind of leaf, and a word
#   pair's probability is the geometric mean of its two factorisations in the lexicon.
# - Training ends after 20 iterations even if the gain in likelihood has not begun to fall.
# - A word that was not in the training text is read as a known one with its stem.
# The paper leaves open the leaves' share of the first probabilities. Here it is a half, in equal
# parts for pairs and for each side's singletons. Parts that follow the counts change few links.
defaults:
  - override /model: sbitg
  - override /lexicon: published

model:
  lexicon:
    start: cooccurrence
  stages:
    ibm1: null
    hmm: null
    sbitg:
      iterations: 20
      grammar: bracketing
      stop_early: true
      beam: null
      guide_weight: 0.0
      guide_share: 0.0
      feedback: 0.0
      update_lexicon: true

decode:
  method: viterbi
  combine: hard_intersection
