"""Dynare's language: from a `.mod` file to a `Model`."""

from dsgejax.modfile.loader import load_model, parse_model

__all__ = ["load_model", "parse_model"]
