"""What surrounds every command: messages for errors, encodings, and the compilation cache."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from dsgejax import __version__
from dsgejax.cli import commands, compiler
from dsgejax.cli.groups import expand_groups
from dsgejax.errors import DsgeError, DsgeWarning
from dsgejax.runs import cache

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _found in pkgutil.iter_modules(commands.__path__):
    _module = importlib.import_module(f"{commands.__name__}.{_found.name}")
    app.command()(expand_groups(getattr(_module, _found.name)))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dsgejax {__version__}")
        raise typer.Exit


@app.callback()
def _introduce(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian estimation of linearised DSGE models, from Dynare files.

    Try: dsgejax estimate smets_wouters
    """
    compiler.save_memory()


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    _configure_libraries()
    _tolerate_any_encoding()
    with warnings.catch_warnings():
        warnings.simplefilter("default", DsgeWarning)
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            with cache.kept():
                app(arguments, prog_name="dsgejax")
        except (DsgeError, OSError, MemoryError) as error:
            _say("Error", str(error) or "There is not enough memory.")
            sys.exit(1)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)


def _tolerate_any_encoding() -> None:
    """Have a letter that a stream cannot hold printed as its escape, whoever prints it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _configure_libraries() -> None:
    """Set what must be set before JAX and BLAS load. The user's own settings win."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make millions of objects that live on, and scanning them is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
