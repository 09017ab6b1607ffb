"""Finished pieces of a run, kept on disk so that the run can be resumed."""

import contextlib
import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from threading import Lock
from typing import TypeVar

import jax
import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.files import atomic_write, require_writable

Piece = TypeVar("Piece")

FORMAT_VERSION = 1
_MANIFEST = "run.json"


class Checkpoints:
    """A folder of named pytrees of arrays, each written atomically. Without a folder, nothing.

    With `resume` it takes up an unfinished run that has the same `identity`; with `overwrite` it
    replaces one. The folder is not touched until there is a piece to save.
    """

    def __init__(
        self,
        folder: Path | None = None,
        identity: Mapping[str, object] | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> None:
        self.folder, self._lock, self._begun = folder, Lock(), False
        self._identity = {"format version": FORMAT_VERSION, **(identity or {})}
        if folder is None:
            return
        require_writable(folder)
        if (folder / _MANIFEST).exists() and resume:
            require_same_run(_read_manifest(folder / _MANIFEST), self._identity, folder.parent)
            self._begun = True
        elif (folder / _MANIFEST).exists() and not overwrite:
            raise DsgeError(
                "This folder holds an unfinished run.",
                "Continue it with --resume, discard it with --overwrite, or choose another --out.",
                Location(str(folder.parent)),
            )
        elif resume and not overwrite and folder.exists() and any(folder.parent.glob("*.nc")):
            # Nothing shows that the result is of this run, which would end by replacing it.
            raise DsgeError(
                f"This folder already holds a result, and '{folder.name}' has no run to resume.",
                f"Move '{folder.name}' away, choose another --out, or use --overwrite.",
                Location(str(folder.parent)),
            )

    def _begin(self, folder: Path) -> None:
        with self._lock:
            if not self._begun:
                self.discard()
                with atomic_write(folder / _MANIFEST) as temporary:
                    temporary.write_text(json.dumps(self._identity, indent=1))
                self._begun = True

    def remember(
        self, name: str, compute: Callable[[], Piece], like: Callable[[], object]
    ) -> Piece:
        """Return the piece saved under `name`, or compute and save it.

        `like` returns any pytree of the same structure, and is called only to read a piece back.
        """
        if self.folder is None:
            return compute()
        self._begin(self.folder)
        path = self.folder / f"piece_{name}.npz"
        try:
            with np.load(path) as saved:
                leaves = [saved[f"arr_{i}"] for i in range(len(saved.files))]
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            piece = compute()  # absent or damaged: computing it again gives the same numbers
            with atomic_write(path) as temporary:
                np.savez(temporary, *jax.tree.leaves(piece))
            return piece
        return jax.tree.unflatten(jax.tree.structure(like()), leaves)

    def discard(self) -> None:
        """Remove the pieces, once the result is safe."""
        if self.folder is None:
            return
        for pattern in ("piece_*.npz", ".partial-*", _MANIFEST):
            for path in self.folder.glob(pattern):
                path.unlink()
        with contextlib.suppress(OSError):  # it is absent, or a user keeps something there
            self.folder.rmdir()


def require_same_run(
    stored: Mapping[str, object], wanted: Mapping[str, object], folder: Path
) -> None:
    """Refuse to resume a run of another model, data set or setting."""
    wanted = json.loads(json.dumps(wanted))
    differences = [
        f"{key} (it was {stored.get(key)})" if len(str(value)) < 16 else key
        for key, value in wanted.items()
        if stored.get(key) != value
    ]
    if differences:
        raise DsgeError(
            f"The run in this folder cannot be resumed: it differs in {', '.join(differences)}.",
            "Repeat the original command with --resume, or choose another --out.",
            Location(str(folder)),
        )


def _read_manifest(path: Path) -> dict[str, object]:
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError) as error:
        raise DsgeError(
            "The record of the unfinished run is damaged.",
            "Start again with --overwrite.",
            Location(str(path)),
        ) from error
