"""JAX's cache of compiled programs: where it is, how large it gets, and what heals it.

JAX's own cap is not the default. It locks the whole cache for each read, opens a file for every
entry at each write, and fails on entries that were written without a cap.
"""

import contextlib
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MOST_BYTES = 2**30
_FOLDER, _JAX_CAP = "JAX_COMPILATION_CACHE_DIR", "JAX_COMPILATION_CACHE_MAX_SIZE"
_UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"


@contextlib.contextmanager
def kept() -> Iterator[None]:
    """Give JAX, which must not be loaded yet, a cache for the block. The user's settings win."""
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dsgejax")
    with contextlib.suppress(OSError):
        own.mkdir(parents=True, exist_ok=True)
        if os.access(own, os.W_OK):
            os.environ.setdefault(_FOLDER, str(own))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    if _JAX_CAP in os.environ:
        for entry in _entries():
            with contextlib.suppress(OSError):
                _last_use(entry).touch(exist_ok=False)
    try:
        with healing():
            yield
    finally:
        # A folder of the user's choice may also hold the programs of other projects.
        if os.environ.get(_FOLDER) == str(own) and _JAX_CAP not in os.environ:
            _trim()


@contextlib.contextmanager
def healing() -> Iterator[None]:
    """Remove an entry when JAX warns that it cannot read it, since JAX never replaces one."""
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        unreadable = re.match(_UNREADABLE, str(message))
        if not (unreadable and _heal(unreadable[1])):
            show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = heal_or_show
        yield


def _heal(program: str) -> bool:
    """The warning names only the program. If none of its entries looks damaged, all must go."""
    suspects = [entry for entry in _entries() if entry.name.startswith(f"{program}-")]
    removed = [_remove(entry) for entry in list(filter(_is_damaged, suspects)) or suspects]
    return all(removed)


def _is_damaged(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return True
    return False


def _trim() -> None:
    """Keep the entries that were used last, as far as the file system records it."""
    found, total = [], 0
    for entry in _entries():
        with contextlib.suppress(OSError):  # another command may be trimming too
            status = entry.stat()
            found.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    for _, size, entry in sorted(found, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            _remove(entry)


def _entries() -> list[Path]:
    folder = os.environ.get(_FOLDER)
    return list(Path(folder).glob("*-cache")) if folder else []


def _last_use(entry: Path) -> Path:
    """Return the file that JAX's own cap needs beside each entry."""
    return entry.with_name(f"{entry.name.removesuffix('cache')}atime")


def _remove(entry: Path) -> bool:
    try:
        entry.unlink(missing_ok=True)
        _last_use(entry).unlink(missing_ok=True)
    except OSError:
        return False
    return True
