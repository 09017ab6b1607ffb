"""Solutions at many draws, and summaries of what is computed from them."""
