# @package _global_
# The syntactic HMM of DeNero and Klein (2007), section 4.1.
# It leaves the paper where denero_klein_hmm.yaml says, and in these places:
# - The paper has English trees only. Given trees on both sides, both directions walk them.
# - The paper has a constituency parser's trees. Those projected from CoNLL-U are flatter.
defaults:
  - override /model: syntactic_hmm
  - override /lexicon: published

model:
  stages:
    ibm1:
      iterations: 5
      joint: true
      null_probability: by_length
      diagonal: 0.0
      agreement: 1.0
    hmm: null
    syntactic_hmm:
      iterations: 5
      joint: false
      null_probability: by_length
      max_jump: 100
      start_decay: 1.0
      exact_m_step: false
      jump_words: 0
      pooling: 0.0
      node_types: true
      walk_weight: 1.0
      jump_weight: 0.0
      tag_weight: 0.0

decode:
  method: posterior
  combine: soft_union
  threshold: 0.5
  competitive: true
  neighbours: 0.0
  fertility: 0.0
