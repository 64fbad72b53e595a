"""The choice of back end, and the tools that the fused CPU kernels are written with."""
