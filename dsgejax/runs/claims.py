"""Holding a folder, so that one run at a time writes to it.

The claim is the operating system's lock on a file in the folder, which ends with its process
however that dies. On a file system without locks it is that file's existence.
"""

import contextlib
import errno
import itertools
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import filelock

from dsgejax.errors import DsgeError, Location
from dsgejax.files.writing import remove_partial_files, require_writable

LOCK_NAME = ".dsgejax.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
# Long enough for a second attempt, after clearing the file of a process that is dead.
_SECONDS = 0.2

# Another thread is another run.
_held: ContextVar[frozenset[str]] = ContextVar("held", default=frozenset())


@contextlib.contextmanager
def claim(folder: Path, resume: bool = False) -> Iterator[None]:
    """Hold `folder` during the block, or refuse if another run does. A run may claim it again.

    Missing folders are made, and removed again if nothing was written to them. To `resume` may be
    only to read a finished result, so a read-only folder is then left unclaimed.
    """
    real = os.path.realpath(folder)
    if real in _held.get() or (resume and os.path.isdir(real) and not os.access(real, os.W_OK)):
        yield
        return
    require_writable(folder)
    with _tidied(Path(real)), _locked(Path(real, LOCK_NAME), Location(str(folder))):
        remove_partial_files(Path(real))
        token = _held.set(_held.get() | {real})
        try:
            yield
        finally:
            _held.reset(token)


@contextlib.contextmanager
def claim_new(candidates: Iterator[Path]) -> Iterator[Path]:
    """Hold the first of `candidates` that does not exist. Of two runs, only one can make it."""
    for folder in candidates:
        require_writable(folder.parent)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    made = folder.absolute()
    try:
        with claim(folder):
            yield folder
    finally:
        with contextlib.suppress(OSError):
            made.rmdir()


@contextlib.contextmanager
def _tidied(folder: Path) -> Iterator[None]:
    missing = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # at the first that holds anything
            for path in missing:
                path.rmdir()


@contextlib.contextmanager
def _locked(path: Path, where: Location) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = _acquire(path)
    except filelock.Timeout as error:
        remedy = "Wait until it ends, stop it, or choose another --out."
        if error.lock_file != str(path):
            remedy += f" If it is dead, delete {error.lock_file}: this disk has no locks to tell."
        raise DsgeError("Another run is using this folder.", remedy, where) from None
    except OSError as error:
        remedy = f"Choose another --out or, if no run is using this one, delete its {LOCK_NAME}."
        cause = f"This folder could not be claimed: {error.strerror or error}."
        raise DsgeError(cause, remedy, where) from error
    try:
        yield
    finally:
        # Removed while it is held, or the next run's lock could go with it. Windows refuses that,
        # and there the release removes it.
        if not isinstance(lock, filelock.SoftFileLock):
            with contextlib.suppress(OSError):
                path.unlink()
        lock.release()


def _acquire(path: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=_SECONDS)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        path.unlink(missing_ok=True)
        lock = filelock.SoftFileLock(path.with_suffix(".claim"))
        lock.acquire(timeout=_SECONDS)
    return lock
