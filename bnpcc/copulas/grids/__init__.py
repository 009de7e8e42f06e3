"""Densities kept at grid nodes, and the kernels that evaluate them."""
