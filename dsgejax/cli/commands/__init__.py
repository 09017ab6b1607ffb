"""The commands. Each module holds the function of its own name, and imports JAX only inside it."""
