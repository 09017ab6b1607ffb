"""From a model and data to a posterior: densities, modes, samplers and the stored result."""
