# Only links that are sure.
threshold: 0.7
possible: 0.0
