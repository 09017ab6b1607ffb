"""Carrying out the commands of a Dynare file, each into sections of a page."""
