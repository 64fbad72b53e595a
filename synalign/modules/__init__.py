"""The parts of models that have tables or weights."""
