"""The functions on text, cells and structures that every host knows."""

import math
import re
from collections.abc import Callable

import numpy as np

from dsgejax.matlab import tracing, values
from dsgejax.matlab.limits import check_size
from dsgejax.matlab.values import Function, Handle, Value, cell, is_cell, shape, string

_CONVERSION = re.compile(r"(%[-+ 0#]{0,5}\d{0,2}(?:\.\d{1,2})?[diufeEgGs])|%%|\\[nt\\]|[\s\S]")
_ESCAPES = {"%%": "%", "\\n": "\n", "\\t": "\t", "\\\\": "\\"}


def items(value: Value) -> list[Value]:
    """Return the contents of a cell array, down its columns. Any other value is its only one."""
    if not is_cell(value):
        return [value]
    return [str(each) if isinstance(each, str) else each for each in value.T.flat]


def _texts(value: Value) -> list[str]:
    return [*map(string, items(value))]


def _each(function: Callable[..., Value], *, logical: bool = False) -> Function:
    """Return a function of text as one that also maps over cells."""

    def call(*arguments: Value) -> Value:
        if not any(map(is_cell, arguments)):
            return function(*arguments)
        arrays = [each.astype(object) if is_cell(each) else cell(each) for each in arguments]
        arrays = [array.reshape(len(array), -1) for array in arrays]
        check_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
        results = np.frompyfunc(function, len(arrays), 1)(*arrays)
        return results.astype(bool) if logical else results

    return call


def _comparing(holds: Callable[[str, str], bool]) -> Function:
    return _each(
        lambda a, b: isinstance(a, str) and isinstance(b, str) and holds(a, b), logical=True
    )


def _trimming(strip: Callable[[str], str]) -> Function:
    each = _each(lambda text: strip(string(text)))
    return lambda x: strip(string(x)) if np.size(x) == 1 else each(x)


def _joined(parts: list[str], between: str = "") -> str:
    check_size(sum(map(len, parts)) + len(between) * len(parts))
    return between.join(parts)


def _strcat(*parts: Value) -> Value:
    """Blanks at the end of text are dropped, but not those in a cell."""
    trimmed = [part.rstrip(" \t\n") if isinstance(part, str) else part for part in parts]
    filled = [part for part in trimmed if isinstance(part, str) or values.count(part)]
    return _each(lambda *texts: _joined([*map(string, texts)]))(*filled)


def _rows(*parts: Value) -> Value:
    texts = [text for part in parts if values.count(part) for text in _texts(part)]
    return texts[0] if len(texts) == 1 else values.rows_of_text(texts)


def _numbers_in(value: Value) -> list[Value]:
    array = values.matrix(value).T
    if not tracing.is_traced(array):
        return array.astype(float).ravel().tolist()
    return [x.value if x.is_constant else x for x in tracing.terms_of(array).flat]


def _formatted(conversion: str, item: Value) -> str:
    if isinstance(item, tracing.Term):
        return tracing.spelled(item)
    if isinstance(item, str):
        return (conversion if conversion[-1] == "s" else "%s") % item
    if not math.isfinite(item):
        return "NaN" if math.isnan(item) else "Inf" if item > 0 else "-Inf"
    if conversion[-1] in "dius":
        conversion = conversion[:-1] + ("d" if item.is_integer() else "e")
    return conversion % item


def _sprintf(form: Value, *arguments: Value) -> str:
    pieces = [*_CONVERSION.finditer(string(form))]
    left = [
        x for each in arguments for x in ([each] if isinstance(each, str) else _numbers_in(each))
    ]
    check_size(len(pieces), len(left))
    left, written = left[::-1], list[str]()
    while True:  # the format is used again until nothing is left
        before = len(left)
        for piece in pieces:
            if piece[0] == "%":
                raise ValueError("its format is not supported")
            if piece[1] and not left and arguments:
                return _joined(written)
            text = _ESCAPES.get(piece[0], piece[0])
            written.append(_formatted(piece[1], left.pop() if left else "") if piece[1] else text)
        if len(left) in (0, before):
            return _joined(written)


def _num2str(value: Value, form: Value = None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(form, str):
        return _sprintf(form, value).strip()
    if values.matrix(value).size != 1:
        raise ValueError("a single number is needed")
    (number,) = _numbers_in(value)
    if form is not None:
        return _formatted(f"%.{min(values.whole(form), 99)}g", number)
    if not isinstance(number, float) or not math.isfinite(number) or number.is_integer():
        return _formatted("%d", number)
    return _formatted(f"%.{max(math.floor(math.log10(abs(number))), 0) + 5}g", number)


def _int2str(value: Value) -> str:
    number = values.scalar(value)
    return str(int(number + math.copysign(0.5, number)))


def _str2double(text: Value) -> Value:
    if (trace := tracing.active()) and string(text) in trace.spelled:
        return trace.spelled[string(text)]
    return float(string(text))


def _strrep(text: str, old: str, new: str) -> str:
    return _joined(string(text).split(string(old)), string(new))


def _strfind(text: str, part: str) -> np.ndarray:
    starts = [found.start() + 1 for found in re.finditer(f"(?={re.escape(part)})", text)]
    return values.numbers(starts)


def _matching(text: Value, names: Value, exact: Value = None) -> np.ndarray:
    same, wanted = str.startswith if exact is None else str.__eq__, string(text).rstrip()
    found = [at for at, name in enumerate(_texts(names), 1) if same(name.rstrip(), wanted)]
    return values.numbers(found).T


def _is_member(wanted: Value, among: Value) -> tuple[Value, Value]:
    def keys(value: Value) -> list[Value]:
        return _texts(value) if isinstance(value, str) or is_cell(value) else _numbers_in(value)

    if tracing.is_traced(wanted) or tracing.is_traced(among):
        raise ValueError(tracing.NOT_TRACED)
    places = {key: at for at, key in reversed([*enumerate(keys(among), 1)])}
    size = (1, 1) if isinstance(wanted, str) else shape(wanted)
    found = np.reshape([places.get(key, 0) for key in keys(wanted)], size, order="F")
    return found > 0, found.astype(float)


def _is_equal(a: Value, b: Value) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return isinstance(a, str) and isinstance(b, str) and a == b
    if is_cell(a) and is_cell(b):
        return shape(a) == shape(b) and _texts(a) == _texts(b)
    return np.array_equal(values.numbers(a), values.numbers(b))


def _struct(*pairs: Value) -> dict[str, Value]:
    if any(is_cell(value) and value.size != 1 for value in pairs[1::2]):
        raise ValueError("it makes an array of structures")
    return dict(zip(map(string, pairs[::2]), (items(x)[0] for x in pairs[1::2]), strict=True))


def _num2cell(value: Value) -> np.ndarray:
    array = values.matrix(value)
    return cell(*map(tracing.simplest, array.reshape(-1, 1, 1))).reshape(array.shape)


def _cell2mat(cells: Value) -> Value:
    if isinstance(cells, str):  # names(i, :), which is a cell since Dynare 4.6
        return cells
    return values.concatenate([values.concatenate([*row], 1) for row in cells], 0)


def _is_numeric(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not is_cell(value) and not tracing.is_logical(value)


FUNCTIONS: dict[str, Function] = {
    "strcmp": _comparing(str.__eq__),
    "strcmpi": _comparing(lambda a, b: a.lower() == b.lower()),
    "strncmp": lambda a, b, n: _comparing(
        lambda x, y: x[: (k := values.whole(n))] == y[:k] and len(x) >= k
    )(a, b),
    "startsWith": lambda x, part: _comparing(str.startswith)(x, string(part)),
    "endsWith": lambda x, part: _comparing(str.endswith)(x, string(part)),
    "contains": lambda x, part: _comparing(str.__contains__)(x, string(part)),
    "strmatch": _matching,
    "ismember": _is_member,
    "isequal": _is_equal,
    "deblank": _trimming(str.rstrip),
    "strtrim": _trimming(str.strip),
    "upper": _each(str.upper),
    "lower": _each(str.lower),
    "strcat": _strcat,
    "strrep": _each(_strrep),
    "strfind": _each(_strfind),
    "strsplit": lambda x, mark=" ": cell(*re.split(f"(?:{re.escape(mark)})+", string(x))),
    "strjoin": lambda x, mark=" ": _joined(_texts(x), _sprintf(mark)),
    "fullfile": lambda *parts: _joined([*map(string, parts)], "/"),
    "filesep": lambda: "/",
    **dict.fromkeys(("char", "strvcat", "string"), _rows),
    "cellstr": lambda x: _each(str.rstrip)(x if is_cell(x) else cell(x)),
    "str2double": _str2double,
    "num2str": _num2str,
    "int2str": _int2str,
    "sprintf": _sprintf,
    # Cells and structures.
    "num2cell": _num2cell,
    "cell2mat": _cell2mat,
    "struct": _struct,
    "cell2struct": lambda x, names, _=1: dict(zip(_texts(names), items(x), strict=True)),
    "struct2cell": lambda x: cell(*x.values()).T,
    "fieldnames": lambda x: cell(*x.keys()).T,
    "isfield": lambda x, names: _each(lambda n: isinstance(x, dict) and n in x, logical=True)(
        names
    ),
    "getfield": lambda x, name: values.field(x, string(name)),
    "setfield": lambda x, name, value: {**x, string(name): value},
    "rmfield": lambda x, names: {k: v for k, v in x.items() if k not in _texts(names)},
    "iscell": is_cell,
    "iscellstr": lambda x: is_cell(x) and all(isinstance(each, str) for each in x.flat),
    "ischar": lambda x: isinstance(x, str),
    "isstring": lambda x: False,
    "isstruct": lambda x: isinstance(x, dict),
    "isnumeric": _is_numeric,
    "islogical": lambda x: isinstance(x, np.ndarray) and tracing.is_logical(x),
    "is_function_handle": lambda x: isinstance(x, Handle),
}
