# Possible links too, and more doubtful ones.
threshold: 0.4
possible: 1.0
