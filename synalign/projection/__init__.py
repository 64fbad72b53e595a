"""Spans chosen from link probabilities, and the files that hold them. Nothing here needs torch."""
