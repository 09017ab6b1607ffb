"""Variables from the files that MATLAB and Octave write with `save`.

The usual format (level 5) is read here because SciPy's compiled reader trusts the type codes and
sizes in a file, so that a damaged one can end the process.
"""

import io
import math
import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.files.reading import decode, read_bytes

MAX_BYTES = 256 * 2**20  # on disk, and again once decompressed
_MAX_DEPTH = 8  # of cells and structures; anything deeper is left out

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

Variables = Iterator[tuple[str, np.ndarray]]


def read_mat(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The variables of a `.mat` file: versions 4 to 7.3, or Octave's text format.

    Numbers come as float64 (or complex) arrays of at least two dimensions, text as a vector with a
    string for each row, and cells as arrays of objects. A field of a structure is named "s.field".
    Objects, sparse matrices and arrays of structures are left out.
    """
    return parse_mat(read_bytes(path, max_bytes=MAX_BYTES), Location(str(path)))


def parse_mat(content: bytes, where: Location) -> dict[str, np.ndarray]:
    """The same, from the content of a file."""
    try:
        if content[126:128] in (b"IM", b"MI") and content[124:126] in (b"\0\1", b"\1\0"):
            return dict(_level_5(content))
        if b"\x89HDF" in (content[:4], content[512:516]):
            return _hdf5(content)
        if content.startswith(b"#"):
            return dict(_octave_text(decode(content, where)))
        if 0 in content[:4]:
            return dict(_level_4(content))
        reason = "it does not begin like one"
    except Exception as error:  # whatever a damaged file provokes, in zlib, NumPy or HDF5
        reason = f"it is damaged or cut short ({error})"
    remedy = "Save it again with save('name.mat', '-v7'), or export the numbers as CSV."
    raise DsgeError(f"This cannot be read as a .mat file: {reason}.", remedy, where)


def _level_5(content: bytes) -> Variables:
    order = "<" if content[126:128] == b"IM" else ">"
    room = MAX_BYTES
    for kind, body in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            inflated = stream.decompress(body, room + 1)
            room -= len(inflated)
            if room < 0:
                raise ValueError(f"it expands to more than {MAX_BYTES:,} bytes")
            kind, body = _take(_elements(memoryview(inflated), order))
        if kind == _MATRIX:
            yield from _flatten(*_matrix(body, order, depth=0))


def _elements(buffer: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(buffer):
        kind, size = struct.unpack_from(order + "II", buffer, at)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, buffer[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        # Octave overstates the size of a matrix of text, so there the parts are checked instead.
        if at + 8 + size > len(buffer) and kind != _MATRIX:
            raise ValueError("a variable runs past the end")
        yield kind, buffer[at + 8 : at + 8 + size]
        at += 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)


def _take(parts: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
    for part in parts:
        return part
    raise ValueError("a variable is incomplete")


def _numbers(part: tuple[int, memoryview], order: str) -> np.ndarray:
    kind, body = part
    if kind == _UTF8:
        return np.array([ord(letter) for letter in bytes(body).decode("utf-8", "replace")], int)
    if kind not in _NUMBER_TYPES:
        raise ValueError(f"unknown type {kind}")
    return np.frombuffer(body, order + _NUMBER_TYPES[kind])


def _matrix(body: memoryview, order: str, depth: int) -> tuple[str, Any]:
    """A name and its value: an array, a dictionary for a structure, or None if left out."""
    if not body or depth > _MAX_DEPTH:
        return "", None
    parts = _elements(body, order)
    flags = int(_numbers(_take(parts), order)[0])
    category = flags & 0xFF
    if category not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return "", None
    shape = tuple(_numbers(_take(parts), order).tolist())
    name = bytes(_take(parts)[1]).decode("latin-1")
    if category == _CELL:
        cells = np.fromiter((_matrix(part, order, depth + 1)[1] for _, part in parts), object)
        return name, cells.reshape(shape, order="F")
    if category == _STRUCT:
        if math.prod(shape) != 1:
            return name, None
        width = int(_numbers(_take(parts), order)[0])
        packed = bytes(_take(parts)[1]).decode("latin-1")
        fields = [packed[i : i + width].split("\0")[0] for i in range(0, len(packed), width or 1)]
        return name, {field: _matrix(_take(parts)[1], order, depth + 1)[1] for field in fields}
    values = _numbers(_take(parts), order)
    if category == _CHAR:
        return name, _strings(values.reshape(shape, order="F") if values.size else values)
    if flags & _COMPLEX_FLAG:
        return name, (values + 1j * _numbers(_take(parts), order)).reshape(shape, order="F")
    return name, values.astype(float).reshape(shape, order="F")


def _strings(codes: np.ndarray) -> np.ndarray:
    rows = codes.reshape(len(codes), -1).tolist() if codes.size else [[]]
    return np.array(["".join(chr(int(code)) for code in row).rstrip() for row in rows])


def _flatten(name: str, value: Any) -> Variables:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}", inner)
    elif name and value is not None:
        yield name, value


def _level_4(content: bytes) -> Variables:
    order = "<" if 0 <= int.from_bytes(content[:4], "little") < 1000 else ">"
    at = 0
    while at < len(content):
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", content, at)
        name = content[at + 20 : at + 19 + length].decode("ascii")
        dtype = np.dtype(order + ("f8", "f4", "i4", "i2", "u2", "u1")[code // 10 % 10])
        if not name.isidentifier():
            raise ValueError("a variable has no name")
        values = np.frombuffer(content, dtype, rows * columns, at + 20 + length)
        at += 20 + length + values.nbytes * (2 if imaginary else 1)
        values = values.astype(float).reshape((rows, columns), order="F")
        if code % 10 < 2 and not imaginary:
            yield name, _strings(values) if code % 10 else values


def _hdf5(content: bytes) -> dict[str, np.ndarray]:
    import h5py

    room = MAX_BYTES

    def read(node: Any, depth: int) -> Any:
        nonlocal room
        if depth > _MAX_DEPTH or "MATLAB_sparse" in node.attrs or "MATLAB_empty" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            # Links and external storage would reach beyond this file.
            own = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            return {key: read(node[key], depth + 1) for key in own if not key.startswith("#")}
        room -= 1024 + 8 * node.size
        if room < 0:
            raise ValueError(f"it expands to more than {MAX_BYTES:,} bytes")
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return None
        values = np.atleast_2d(node[()]).T
        if node.attrs.get("MATLAB_class") == b"cell":
            cells = np.fromiter((read(file[link], depth + 1) for link in values.flat), object)
            return cells.reshape(values.shape)
        if node.attrs.get("MATLAB_class") == b"char":
            return _strings(values)
        return values.astype(float) if values.dtype.kind in "fiub" else None

    with h5py.File(io.BytesIO(content)) as file:
        return dict(pair for item in read(file, 0).items() for pair in _flatten(*item))


def _octave_text(text: str) -> Variables:
    sections = re.split(r"^# name: (.*)\n", text, flags=re.MULTILINE)
    items = iter(zip(sections[1::2], sections[2::2], strict=True))
    for name, section in items:
        yield from _flatten(name, _octave_value(section, items))


def _octave_value(section: str, items: Iterator[tuple[str, str]]) -> Any:
    """The value in `section`. A cell or a structure takes its members from `items`."""
    header = dict(re.findall(r"^# (\w+): (.*)$", section, flags=re.MULTILINE))
    lines = [line for line in section.split("\n") if line and not line.startswith("# ")]
    kind = header["type"].removeprefix("global ")
    if kind in ("cell", "struct", "scalar struct"):
        if kind != "cell":
            count = int(header["length"])
        elif "ndims" in header:
            count = math.prod(map(int, lines[0].split()))
        else:
            count = int(header["rows"]) * int(header["columns"])
        members = [
            (name, _octave_value(inner, items))
            for _, (name, inner) in zip(range(count), items, strict=False)
        ]
        if kind == "cell":
            return np.fromiter((value for _, value in members), object).reshape(-1, 1)
        return dict(members) if kind == "scalar struct" else None
    if kind in ("string", "sq_string"):
        return np.array([line.rstrip() for line in lines] or [""])
    if not re.fullmatch(r"(float |u?int\d+ )?(scalar|matrix)|bool( matrix)?", kind):
        return None
    numbers = np.array(
        [math.nan if word == "NA" else float(word) for word in " ".join(lines).split()]
    )
    if "ndims" in header:
        count = int(header["ndims"])
        return numbers[count:].reshape(numbers[:count].astype(int), order="F")
    return numbers.reshape(int(header.get("rows", 1)), int(header.get("columns", 1)))
