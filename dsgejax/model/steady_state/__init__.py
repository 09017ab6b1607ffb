"""Finding a steady state from a guess, and tracking it under `jit`."""
