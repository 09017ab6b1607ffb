"""Any source of data as a table: a file of any format, a frame, a mapping or an array."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.data.delimited import read_delimited
from dsgejax.data.frames import aligned, from_pandas, index_columns, read_stata
from dsgejax.data.table import MAX_BYTES, Column, Table, find_columns, from_columns, listed, shown
from dsgejax.data.workbook import SIGNATURES, read_workbook
from dsgejax.errors import DsgeError, Location, warn
from dsgejax.files import decode, read_bytes, read_mat

_EXTENSIONS = (".m", ".mat", ".csv", ".xls", ".xlsx")  # those that Dynare tries
_FURTHER_EXTENSIONS = (".tsv", ".txt", ".ods", ".xlsb", ".xlsm", ".dta")
SUFFIXES = _EXTENSIONS + _FURTHER_EXTENSIONS


def read_table(
    source: Any, observables: Sequence[str], sheet: str | int | None, cell_range: str | None
) -> Table:
    if isinstance(source, str | os.PathLike):
        path = _with_extension(Path(os.path.expanduser(source)))
        return _from_file(path, observables, sheet, cell_range)
    if hasattr(source, "to_pandas"):  # xarray, Polars, Arrow
        source = source.to_pandas()
    if hasattr(source, "iloc"):
        return from_pandas(source, observables)
    if getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, Mapping):
        return _from_mapping(source, observables)
    return _from_array(source, observables)


def _with_extension(path: Path) -> Path:
    if os.path.isfile(path):
        return path
    for extensions in (_EXTENSIONS, _FURTHER_EXTENSIONS):
        found = [Path(f"{path}{end}") for end in extensions if os.path.isfile(f"{path}{end}")]
        if len(found) > 1:
            cause = f"The data could be any of {listed(file.name for file in found)}."
            raise DsgeError(cause, "Give the name with its extension.", Location(str(path)))
        if found:
            return found[0]
    if not path.suffix and not os.path.exists(path):
        raise DsgeError(
            f"There is no data file of this name, with or without {', '.join(_EXTENSIONS)}.",
            f"It was looked for in {path.absolute().parent}. Another can be given with --data.",
            Location(str(path)),
        )
    return path


def _from_file(
    path: Path, observables: Sequence[str], sheet: str | int | None, cell_range: str | None
) -> Table:
    suffix, origin = path.suffix.lower(), str(path)
    content = b"" if suffix in (".mat", ".m") else read_bytes(path, max_bytes=MAX_BYTES)
    if content.startswith(SIGNATURES):
        return read_workbook(path, observables, sheet, cell_range)
    if sheet is not None:
        warn(f"{origin} is not a workbook, so the sheet {shown(sheet)} is not used.")
    if suffix == ".mat":
        return _from_workspace(read_mat(path), observables, origin)
    if suffix == ".m":
        from dsgejax.data.script import run_script

        return _from_workspace(run_script(path), observables, origin)
    if suffix == ".dta" or content.startswith(b"<stata_dta>"):
        return read_stata(content, observables, origin)
    # A range that a model file sets for its workbook must not cut a text file given in its place.
    return read_delimited(decode(content, Location(origin)), observables, origin)


def _from_workspace(variables: Mapping[str, Any], observables: Sequence[str], origin: str) -> Table:
    """MATLAB's variables, of which any that a script could not work out hold their error."""

    def texts(name: str) -> list[str]:
        value = variables.get(name)
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "UO":
            return []
        return ["".join(map(str, np.ravel(item))) for item in value.flat]

    matrix, names = variables.get("DATA__"), texts("NAMES__")
    if isinstance(matrix, np.ndarray) and matrix.shape[1:] == (len(names),):  # a saved dseries
        variables = {**variables, **dict(zip(names, matrix.T, strict=True))}
    names, columns = list(variables), []
    for position in find_columns(names, observables, Location(origin)):
        if isinstance(value := variables[names[position]], DsgeError):
            raise value
        columns.append(_column(names[position], value, origin))
    table = from_columns(columns, observables, origin)
    return dataclasses.replace(table, start=next(iter(texts("INIT__")), None))


def _column(name: Any, series: Any, origin: str) -> Column:
    values = _array(series, origin)
    if sum(size > 1 for size in values.shape) > 1:
        cause = f"{shown(name)} is a matrix of shape {values.shape}, not a series."
        raise DsgeError(cause, "Give each observable a vector of its own.", Location(origin))
    return Column(str(name), list(values.ravel()))


def _array(source: Any, origin: str) -> np.ndarray:
    try:
        return np.asanyarray(source).view(np.ma.MaskedArray if np.ma.isMA(source) else np.ndarray)
    except (ValueError, TypeError) as error:
        remedy = "Give a path, a DataFrame, a mapping of series, or a rectangular array."
        raise DsgeError(f"These are not data: {error}", remedy, Location(origin)) from None


def _from_mapping(source: Mapping[Any, Any], observables: Sequence[str]) -> Table:
    origin = "the mapping"
    names = list(source)
    used = [names[i] for i in find_columns(names, observables, Location(origin))]
    source = {name: _as_series(value) for name, value in source.items()}
    series = {name: source[name] for name in used if hasattr(source[name], "iloc")}
    index = next((each.index for each in series.values()), None)
    if not all(each.index.equals(index) for each in series.values()):
        if bare := [name for name in used if name not in series]:
            cause = (
                f"The series differ in their dates, and {listed(bare)} has none to be matched by."
            )
            raise DsgeError(cause, "Make each a Series with dates.", Location(origin))
        frame = aligned(series, origin)
        beside = {name: source[name] for name in names if name not in used}
        for name, each in beside.items():  # among which may be the dates of numbered rows
            if hasattr(each, "iloc") and each.ndim == 1 and each.index.equals(frame.index):
                frame[name] = each
        return from_pandas(frame, observables)
    columns = [
        _column(name, value, origin)
        for name, value in source.items()
        if name in used or (_array(value, origin).ndim == 1 and _shares(value, index))
    ]
    columns += [] if index is None else index_columns(index)
    return from_columns(
        columns, observables, "the DataFrame" if len(series) == len(used) else origin
    )


def _as_series(value: Any) -> Any:
    is_labelled = hasattr(value, "to_pandas") and getattr(value, "ndim", 1) == 1
    return value.to_pandas() if is_labelled else value


def _shares(value: Any, index: Any) -> bool:
    """Whether the rows of a vector are those of the observables' index."""
    return index is None or not hasattr(value, "iloc") or value.index.equals(index)


def _from_array(source: Any, observables: Sequence[str]) -> Table:
    origin = "the array"
    values = _array(source, origin)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != len(observables):
        hint = "Transpose it. " if values.shape[:1] == (len(observables),) else ""
        raise DsgeError(
            f"The data have shape {values.shape}, but there are {len(observables)} observables.",
            f"{hint}It needs a row for each period, and columns for {listed(observables)}.",
            Location(origin),
        )
    columns = [Column(name, list(values[:, i])) for i, name in enumerate(observables)]
    return Table(origin, columns, is_exact=True)
