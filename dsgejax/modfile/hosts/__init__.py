"""Dynare's side of the MATLAB interpreter, in a model file and in a steady-state file."""
