"""Bytes and text from a file, whichever program saved it."""

import codecs
import os
import re
import stat
from pathlib import Path

from dsgejax.errors import DsgeError, Location, did_you_mean

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAVE_AS_TEXT = "Save it as plain text, in UTF-8 if there is a choice."


def read_bytes(path: str | os.PathLike[str], *, max_bytes: int) -> bytes:
    """The content of a regular file of at most `max_bytes`."""
    path = Path(os.path.expanduser(path))
    where = Location(str(path))
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise DsgeError(f"This is {kind}, not a file.", "Give the path of a file.", where)
        if status.st_size > max_bytes:
            raise DsgeError(
                f"The file has {status.st_size:,} bytes, above the limit of {max_bytes:,}.",
                "Check that it is the file you meant, or cut it down to what is needed.",
                where,
            )
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        hint = did_you_mean(path.name, neighbours(path))
        remedy = f"{hint}It was looked for in {path.absolute().parent}."
        raise DsgeError("There is no such file.", remedy, where) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Check its name and permissions, and close any program that holds it open."
        raise DsgeError(f"The file cannot be read: {reason}.", remedy, where) from None


def read_text(path: str | os.PathLike[str], *, max_bytes: int) -> str:
    """The text of a file of at most `max_bytes`, decoded as `decode` does."""
    return decode(read_bytes(path, max_bytes=max_bytes), Location(str(path)))


def decode(content: bytes, where: Location) -> str:
    """Text without byte-order marks and with "\\n" for every line ending.

    UTF-16 and UTF-32 are recognised with or without a mark. All else is UTF-8, in which a byte that
    does not fit is read as Windows-1252. Other code pages therefore keep their ASCII part, which
    holds all names, numbers and syntax.
    """
    encoding = _wide_encoding(content)
    if encoding is None:
        text = content.decode("utf-8", "surrogateescape")
        if _UNDECODED_BYTE.search(text):
            text = text.translate(_WINDOWS_1252)
    else:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            cause = f"The file looks like {encoding.upper()}, but breaks at byte {error.start}."
            raise DsgeError(cause, _SAVE_AS_TEXT, where) from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # padding, and the end mark of DOS
    start = text[:4096]
    if "\x00" in text or len(_CONTROL.findall(start)) > 2 + len(start) // 50:
        raise DsgeError("This is a binary file, not text.", _SAVE_AS_TEXT, where)
    return re.sub(r"\r\r?\n|\r", "\n", text)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, mostly ASCII text gives itself away by where its zero bytes fall.
    start = content[:4096]
    zeros = "".join("0" if 2 * start[i::4].count(0) > len(start[i::4]) else "x" for i in range(4))
    known = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return known.get(zeros)


def neighbours(path: Path) -> list[str]:
    """The names in the folder of `path`, or none if it cannot be listed."""
    try:
        return os.listdir(path.parent)[:5000]
    except (OSError, ValueError):
        return []
