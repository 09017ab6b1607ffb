"""A figure for each analysis. Every function takes labelled arrays and returns a Figure."""
