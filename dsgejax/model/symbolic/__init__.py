"""Equations as a graph of scalar operations, with sparse derivatives, that runs in JAX."""
