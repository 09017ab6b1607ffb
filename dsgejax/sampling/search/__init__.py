"""Climbing to the peaks of a density, and the curvature there."""
