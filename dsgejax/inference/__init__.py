"""From a model and data to a posterior, its evidence and the stored result."""
