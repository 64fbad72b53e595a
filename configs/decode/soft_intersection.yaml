method: posterior
combine: soft_intersection
