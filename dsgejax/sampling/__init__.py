"""Peaks of a density and draws from it. Nothing here knows economics."""
