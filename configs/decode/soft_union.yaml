method: posterior
combine: soft_union
