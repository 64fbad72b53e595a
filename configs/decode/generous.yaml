# Possible links too, and doubtful ones.
threshold: 0.3
possible: 1.0
