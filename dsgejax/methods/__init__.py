"""One question about shocks each, with its own target and result."""
