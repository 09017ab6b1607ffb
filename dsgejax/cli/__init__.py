"""The `dsgejax` command. Its modules import JAX only once a command runs."""

from dsgejax.cli.app import main

__all__ = ["main"]
