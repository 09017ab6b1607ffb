"""Markov chains at one peak or among several: kernels, warm-up and the sampling loop."""
