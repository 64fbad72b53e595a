"""The aligners, and the distributions that they are made of."""
