"""Dynamic programs on tensors. They take log-potentials and lengths, and know no words."""
