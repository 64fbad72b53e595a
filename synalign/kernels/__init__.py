"""Fused kernels, and the one switch between them and torch code. Arrays in, arrays out."""
