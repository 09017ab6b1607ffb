"""Writing and reading the netCDF files in which results of every kind are stored."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import xarray as xr

from dsgejax import __version__
from dsgejax.errors import DsgeError, Location
from dsgejax.files import atomic_write

Stored = TypeVar("Stored")


def header(format_version: int) -> dict[str, object]:
    """Return the attributes that the root of every file has."""
    return {
        "format_version": format_version,
        "inference_library": "dsgejax",
        "inference_library_version": __version__,
    }


def require_absent(path: Path) -> None:
    if path.exists():
        raise DsgeError(
            "This folder already holds a result.",
            "Choose another folder, or replace the result with --overwrite (overwrite=True).",
            Location(str(path.parent)),
        )


def write(content: xr.DataTree | xr.Dataset, path: Path, overwrite: bool) -> Path:
    if not overwrite:
        require_absent(path)
    # Encoded in memory, since HDF5 does not survive a disk that fills up under it.
    encoded = content.to_netcdf(engine="h5netcdf")
    with atomic_write(path) as temporary:
        temporary.write_bytes(encoded)
    return path


def read(
    path: str | os.PathLike[str],
    file_name: str,
    newest_format: int,
    parse: Callable[[xr.DataTree], Stored],
    remedy: str = "Restore it from a copy, or estimate again.",
) -> Stored:
    """Return `parse` of the file at `path`, or of `file_name` if that is a folder.

    `remedy` is for a file that is damaged, or that lacks something which `parse` looks up.
    """
    if not isinstance(path, str | os.PathLike):
        cause = f"A stored result is named by its path, not by {type(path).__name__}."
        raise DsgeError(cause, f"Give the folder that holds {file_name}.")
    path = Path(path, file_name) if Path(path).is_dir() else Path(path)
    where = Location(str(path))
    if not path.exists():
        advice = f"Name a folder that holds {file_name}; --resume finishes an interrupted run."
        raise DsgeError("There is no result here.", advice, where)
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (version := int(tree.attrs["format_version"])) > newest_format:
                cause = f"The file has format {version}; this dsgejax reads up to {newest_format}."
                raise DsgeError(cause, "Upgrade dsgejax.", where)
            return parse(tree.load())
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = f"The file is damaged, or is no {file_name} of dsgejax ({error})."
        raise DsgeError(cause, remedy, where) from error
