"""Dynare's `.m` data files: the part of MATLAB that builds series, interpreted and never run."""

from dsgejax.data.script.interpreter import run_script

__all__ = ["run_script"]
