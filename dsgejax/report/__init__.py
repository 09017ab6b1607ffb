"""Views of results, with their tables and plots, for the terminal, a page or a notebook."""
