"""The standard parts of a page. Each is a generator of blocks."""
