"""Kernels that jump between the orders of ARMA processes."""
