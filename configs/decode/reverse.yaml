method: posterior
combine: reverse
