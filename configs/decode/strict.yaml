# Only links that are sure.
threshold: 0.6
possible: 0.0
