"""Priors from dummy observations (Del Negro and Schorfheide 2008)."""
