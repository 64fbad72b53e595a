"""Whole passes of Model 1 and the HMM, one pair at a time, with all of its grids in the cache.

They compute what `DirectionalModel` does in torch, for a batch without link scores. Nothing that
they return depends on how the pairs are shared among the threads.
"""
