"""Dynare's macro processor."""

from dsgejax.modfile.macro.processor import expand

__all__ = ["expand"]
