"""From sentence pairs to batches of tensors."""
