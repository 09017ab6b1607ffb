"""Searches and chains that are compiled whole, so that `vmap` runs a batch of posteriors."""
