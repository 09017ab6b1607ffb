"""Holds a public path only. The method is in `dsgejax.methods.arma`."""
