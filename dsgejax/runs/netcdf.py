"""Writing and reading the netCDF files in which results of every kind are stored."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import xarray as xr

from dsgejax import __version__
from dsgejax.errors import DsgeError, Location
from dsgejax.files import atomic_write
from dsgejax.runs.claims import claim

Stored = TypeVar("Stored")
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Store(Generic[Stored]):
    """How one kind of result is kept in a folder."""

    file_name: str
    format_version: int
    to_tree: Callable[[Stored], xr.DataTree]
    from_tree: Callable[[xr.DataTree], Stored]
    # Whether a finished run can be resumed to add to it. Its pieces then outlive it.
    grows: bool = False

    def tree(self, result: Stored) -> xr.DataTree:
        """Return the content of the file."""
        tree = self.to_tree(result)
        tree.attrs = self.header | tree.attrs
        return tree

    @property
    def header(self) -> dict[str, object]:
        """The attributes that the root of every file has."""
        return {
            "format_version": self.format_version,
            "inference_library": "dsgejax",
            "inference_library_version": __version__,
        }

    def require_absent(self, folder: Path) -> None:
        if (folder / self.file_name).exists():
            adding = ", add to the result with --resume (resume=True)" if self.grows else ""
            raise DsgeError(
                "This folder already holds a result.",
                f"Choose another folder{adding}, or replace it with --overwrite (overwrite=True).",
                Location(str(folder)),
            )

    def save(self, result: Stored, folder: str | os.PathLike[str], overwrite: bool) -> Path:
        with claim(Path(folder)):
            if not overwrite:
                self.require_absent(Path(folder))
            # Encoded in memory, since HDF5 does not survive a disk that fills up under it.
            encoded = self.tree(result).to_netcdf(engine="h5netcdf")
            with atomic_write(path := Path(folder, self.file_name)) as temporary:
                temporary.write_bytes(encoded)
        return path

    def load(self, path: str | os.PathLike[str]) -> Stored:
        """Read the file at `path`, or the one in that folder."""
        return self._read(path, self.from_tree)

    def settings(self, folder: Path) -> dict[str, Any]:
        """Return what the stored run was asked to do, as far as its file says."""
        return self._read(folder, lambda tree: dict(json.loads(tree.attrs.get("settings", "{}"))))

    def _read(self, path: str | os.PathLike[str], parse: Callable[[xr.DataTree], Parsed]) -> Parsed:
        name = self.file_name
        if not isinstance(path, str | os.PathLike):
            cause = f"A stored result is named by its path, not by {type(path).__name__}."
            raise DsgeError(cause, f"Give the folder that holds {name}.")
        path = Path(path, name) if Path(path).is_dir() else Path(path)
        where, newest = Location(str(path)), self.format_version
        if not path.exists():
            advice = f"Name a folder that holds {name}; --resume finishes an interrupted run."
            raise DsgeError("There is no result here.", advice, where)
        try:
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                if (version := int(tree.attrs["format_version"])) > newest:
                    cause = f"The file has format {version}; this dsgejax reads up to {newest}."
                    raise DsgeError(cause, "Upgrade dsgejax.", where)
                return parse(tree.load())
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            again = "repeat the run with --resume" if self.grows else "estimate again"
            cause = f"The file is damaged, or is no {name} of dsgejax ({error})."
            raise DsgeError(cause, f"Restore it from a copy, or {again}.", where) from error


def as_attributes(**records: Any) -> dict[str, str]:
    """Return each record as JSON, since netCDF's attributes hold only numbers and text."""
    return {name: json.dumps(record) for name, record in records.items()}
