"""What can be learnt from links: scores and extracted rules. Nothing here imports torch."""
