"""The MATLAB lines of a model file. They are interpreted, never executed."""
