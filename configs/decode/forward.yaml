method: posterior
combine: forward
