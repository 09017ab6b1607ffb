"""The bundled models: every `.mod` file in this folder, with the data and includes it names."""

import re
from pathlib import Path

from dsgejax.errors import DsgeError, Location, did_you_mean

__all__ = ["copy", "description", "find", "names"]

_FOLDER = Path(__file__).parent
_NAMED_FILE = re.compile(r"""(?:@#\s*include|\b(?:datafile|mode_file|file)\s*=)\s*["']?([\w.-]+)""")
_COMMENT = re.compile(r"(?://|%|/\*)[\s*/%=-]*(.+?)\s*(?:\*/|$)", re.MULTILINE)


def names() -> list[str]:
    """The names of the examples, in alphabetical order."""
    return sorted(path.stem for path in _FOLDER.glob("*.mod"))


def find(name: str) -> Path | None:
    """The `.mod` file of an example, or None if there is none of this name."""
    return _FOLDER / f"{name}.mod" if name in names() else None


def description(name: str) -> str:
    """The first line of the example's first comment."""
    comment = _COMMENT.search(_model(name).read_text(encoding="utf-8"))
    return comment[1] if comment else ""


def copy(name: str, folder: str | Path) -> list[Path]:
    """Copy an example into `folder`, and return the paths of the copies, the model first.

    Nothing is written if a different file is in the way of any of them.
    """
    contents = {Path(folder) / path.name: path.read_bytes() for path in _with_needs(_model(name))}
    try:
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                raise DsgeError(
                    "This file exists and differs from the example's, so nothing was copied.",
                    "Rename it, or copy the example to another folder.",
                    Location(str(target)),
                )
        Path(folder).mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            if not target.exists():
                with target.open("xb") as file:
                    file.write(content)
    except OSError as error:
        cause = f"The example could not be copied: {error.strerror}."
        remedy = "Choose a folder that you can write to."
        raise DsgeError(cause, remedy, Location(str(folder))) from None
    return list(contents)


def _model(name: str) -> Path:
    if path := find(name):
        return path
    remedy = f"{did_you_mean(name, names())}The examples are: {', '.join(names())}."
    raise DsgeError(f"There is no example named '{name}'.", remedy)


def _with_needs(model: Path) -> list[Path]:
    files = [model]
    for path in files:  # grows as includes are found
        if path.suffix in (".csv", ".mat"):
            continue
        for named in _NAMED_FILE.findall(path.read_text(encoding="utf-8")):
            candidates = (_FOLDER / f"{named}{suffix}" for suffix in ("", ".csv", ".mat"))
            files += [found for found in candidates if found.is_file() and found not in files]
    return files
