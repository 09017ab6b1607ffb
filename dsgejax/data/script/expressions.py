"""The values of MATLAB expressions, within a budget of work."""

from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.data.script import arrays
from dsgejax.data.script.loading import READERS
from dsgejax.data.script.syntax import Node
from dsgejax.errors import DsgeError

# Work is counted in numbers produced. A step of the interpreter, or a file, costs as much as many.
_BUDGET, _STEP, _FILE = 60_000_000, 200, 1_000_000


class TooMuchWork(Exception):
    """The script as a whole is refused, where other faults spoil only one variable."""


class Workspace:
    """A script's variables. One that could not be worked out holds a `DsgeError` instead."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.variables: dict[str, Any] = {}
        self._budget = _BUDGET

    def spend(self, numbers: int = 0) -> None:
        self._budget -= _STEP + numbers
        if self._budget < 0:
            raise TooMuchWork

    def evaluate(self, node: Node, end: int | None = None) -> Any:
        """`end` is the extent of the dimension that the expression indexes."""
        return self.outputs(node, end)[0]

    def outputs(self, node: Node, end: int | None = None) -> tuple[Any, ...]:
        values = self._outputs(node, end)
        values = values if isinstance(values, tuple) else (values,)
        if isinstance(values[0], DsgeError):
            raise values[0]
        is_new = node[0] not in ("name", "value") and isinstance(values[0], np.ndarray | str)
        self.spend(
            (len(values[0]) if isinstance(values[0], str) else values[0].size) if is_new else 0
        )
        return values

    def _outputs(self, node: Node, end: int | None) -> Any:
        match node:
            case ("value", value):
                return value
            case ("all",):
                return arrays.ALL
            case ("name", "end") if end is not None:
                return arrays.numeric(end)
            case ("name", name):
                return self.variables[name] if name in self.variables else self.call(name, [])
            case ("operator", "&&" | "||" as operator, left, right):
                truth = arrays.is_true(self.evaluate(left, end))
                if truth == (operator == "&&"):
                    truth = arrays.is_true(self.evaluate(right, end))
                return np.array([[truth]])
            case ("operator", operator, *operands):
                return arrays.OPERATORS[operator](*(self.evaluate(x, end) for x in operands))
            case ("matrix", rows):
                joined = [
                    arrays.concatenate([self.evaluate(x, end) for x in row], 1) for row in rows
                ]
                return arrays.concatenate(joined, 0)
            case ("cell", rows):
                cells = np.fromiter((self.evaluate(x, end) for row in rows for x in row), object)
                return cells.reshape(len(rows), -1) if rows else cells.reshape(0, 0)
            case ("field", base, field):
                structure = self.evaluate(base, end)
                if not isinstance(structure, dict) or field not in structure:
                    raise ValueError(f"there is no field '{field}'")
                return structure[field]
            case ("index", ("name", name), arguments) if name not in self.variables:
                return self.call(name, [self.evaluate(argument, end) for argument in arguments])
        kind, base, arguments = node
        array = self.evaluate(base, end)
        chosen = arrays.select(array, self.indices(array, arguments))
        return chosen.item() if kind == "content" else chosen

    def indices(self, array: Any, arguments: list[Node]) -> list[Any]:
        if not isinstance(array, np.ndarray) or array.ndim != 2 or len(arguments) not in (1, 2):
            raise ValueError("only matrices can be indexed, by one or two indices")
        self.spend(array.size)
        extents = (array.size,) if len(arguments) == 1 else array.shape
        return [self.evaluate(*pair) for pair in zip(arguments, extents, strict=True)]

    def call(self, name: str, arguments: list[Any]) -> Any:
        if name not in READERS and name not in arrays.FUNCTIONS:
            raise ValueError(f"'{name}' is neither a variable nor a function that is interpreted")
        self.spend(sum(getattr(argument, "size", 0) for argument in arguments))
        try:
            if name not in READERS:
                return arrays.FUNCTIONS[name](*arguments)
            self.spend(_FILE)
            return READERS[name](self.folder, *arguments)
        except (TypeError, AttributeError):
            raise ValueError(f"'{name}' is not interpreted with these arguments") from None
