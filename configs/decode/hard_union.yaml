method: posterior
combine: hard_union
