"""MATLAB's variables, and the files from which a model may take more."""

import re
from pathlib import Path

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.files import read_mat, read_text
from dsgejax.matlab.values import Unknown, Value, matrix
from dsgejax.modfile import limits


class Workspace:
    """Variables by name, and the folders in which files are sought."""

    def __init__(self, folder: Path) -> None:
        self.variables: dict[str, Value] = {}
        self.folder = folder
        self.search_path: list[Path] = []
        # Set once a line may have defined any variable at all.
        self.hidden: Unknown | None = None

    def forget_all(self, reason: Unknown) -> None:
        """Record that any variable may have been overwritten."""
        self.variables, self.hidden = dict.fromkeys(self.variables, reason), reason

    def find(self, name: str) -> Path | None:
        """Return the file `name` from the current folder or the search path."""
        for folder in (self.folder, *self.search_path):
            if is_file(path := folder / name.replace("\\", "/")):
                return path
        return None

    def load(self, name: str) -> dict[str, Value] | np.ndarray:
        """Return the variables of a .mat file, or the numbers of a text file."""
        path = self.find(f"{name}.mat") or self.find(name)
        if path is None:
            raise LookupError(f"there is no file '{name}'")
        try:
            if path.suffix.lower() == ".mat":
                return _nested(read_mat(path))
            text = re.sub(r"%.*", "", read_text(path, max_bytes=limits.FILE_BYTES))
        except DsgeError as error:
            raise ValueError(error.cause) from None
        rows = [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]
        return matrix(np.array(rows, dtype=float))


def is_file(path: Path) -> bool:
    """Return whether `path` is a regular file, even if no file could have such a name."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _nested(flat: dict[str, np.ndarray]) -> dict[str, Value]:
    """Rebuild structures from names such as "s.field"."""
    variables: dict[str, Value] = {}
    for path, array in flat.items():
        *parents, name = path.split(".")
        holder = variables
        for parent in parents:
            holder = holder.setdefault(parent, {})
        if array.dtype.kind == "U":
            holder[name] = array.item() if array.size == 1 else array.ravel().tolist()
        else:
            holder[name] = array
    return variables
