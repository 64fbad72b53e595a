"""The methods that learn a word order, with their features and their training."""
