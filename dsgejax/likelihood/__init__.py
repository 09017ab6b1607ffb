"""From parameters and data to a density, with a module for each method."""
