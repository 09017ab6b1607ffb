"""What surrounds every command: messages for errors, and the compilation cache."""

import atexit
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from dsgejax import __version__
from dsgejax.cli import commands, compiler
from dsgejax.cli.groups import expand_groups
from dsgejax.errors import DsgeError, DsgeWarning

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
    with warnings.catch_warnings():
        warnings.simplefilter("default", DsgeWarning)
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            app(arguments, prog_name="dsgejax")
        except (DsgeError, OSError, MemoryError) as error:
            _say("Error", str(error) or "There is not enough memory.")
            sys.exit(1)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)


def _configure_libraries() -> None:
    """Set what must be set before JAX and BLAS load. The user's own settings win."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make millions of objects that live on, and scanning them is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dsgejax")
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(cache, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
