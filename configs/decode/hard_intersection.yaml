method: posterior
combine: hard_intersection
