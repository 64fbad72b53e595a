method: viterbi
combine: grow-diag-final-and
