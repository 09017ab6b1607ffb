"""A start near a steady state, from a guess that may be far off or even undefined.

Economic equations set products of powers against each other. So the log ratio of an equation's
positive to its negative terms is nearly linear in the logs of the variables, and does not fall when
both sides merely shrink. Levenberg and Marquardt's method brings these ratios to zero.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dsgejax.model.symbolic.calculus import gradients, term_sizes
from dsgejax.model.symbolic.graph import ZERO, Graph, Node
from dsgejax.types import Mask, Vector

_MAX_ITERATIONS, _PATIENCE, _TOLERANCE = 150, 15, 1e-9
_FLOOR = 1e-2  # what a variable that may be zero counts for in the size of an equation


class Balance:
    """The log ratios of `equations`, as functions of the leaves `unknowns`."""

    def __init__(self, graph: Graph, equations: Sequence[Node], unknowns: Sequence[Node]) -> None:
        sizes = [
            size if size != ZERO else graph.apply("abs", equation)
            for size, equation in zip(term_sizes(graph, equations), equations, strict=True)
        ]
        outputs = [*equations, *sizes]
        rows = gradients(graph, outputs, unknowns)
        places = [(i, j) for i, row in enumerate(rows) for j in row]
        self._places = tuple(np.array(places, int).reshape(-1, 2).T)
        self._values = graph.evaluator(unknowns, outputs)
        self._slopes = graph.evaluator(unknowns, [x for row in rows for x in row.values()])
        exponents, positive = set[Node](), set[Node]()
        for node in graph.cone(equations):
            operator, operands = graph.operators[node], graph.operands[node]
            if operator == "exp":
                exponents.update(graph.cone(operands))
            elif operator in ("log", "sqrt", "^", "/"):
                positive.update(graph.cone([operands[-(operator == "/")]]))
        self._is_log = np.array([x in exponents for x in unknowns])
        self._is_level = np.array([x in positive for x in unknowns]) & ~self._is_log

    def ends(self, guess: Vector) -> Iterator[Vector]:
        """Yield where the descent ends, for some views of which unknowns are positive levels."""
        guess = np.nan_to_num(guess, posinf=0.0, neginf=0.0)
        for fill in (1.0, 0.5) if (guess == 0).any() else (1.0,):
            point = np.where((guess == 0) & self._is_level, fill, guess)
            yield self._descend(point, (point != 0) & ~self._is_log)
            point = np.where((guess == 0) & ~self._is_log, fill, guess)
            yield self._descend(point, (point != 0) & self._is_level)

    def _descend(self, point: Vector, geometric: Mask) -> Vector:
        """An equation that is undefined counts for nothing, until the others have changed that."""
        damping, count, history = 1.0, len(point), []
        for _ in range(_MAX_ITERATIONS):
            slopes = np.zeros((2 * count, count))
            slopes[self._places] = _finite(self._slopes(point))
            units = np.where(geometric, point, np.where(self._is_log, 1.0, 1 + abs(point)))
            floor = _FLOOR * abs(slopes[:count]) @ (~geometric & ~self._is_log) + 1e-300
            shares, sizes = self._shares(point, floor)
            defined, ratios = np.isfinite(shares), _finite(np.arctanh(shares))
            jacobian = (slopes[:count] - shares[:, None] * slopes[count:]) * units
            left, values, right = np.linalg.svd(
                _finite(jacobian / (sizes * (1 - shares**2))[:, None])
            )
            history.append((defined.sum(), size := ratios @ ratios))
            were_defined, was = history[-_PATIENCE] if len(history) > _PATIENCE else (0, np.inf)
            if size < _TOLERANCE**2 or (were_defined == defined.sum() and size > 0.9 * was):
                break
            for _ in range(20):
                gains = values / (values**2 + damping * min(size, 1.0))
                step = -right.T @ (gains * (left.T @ ratios))
                step /= max(1.0, abs(step).max() / 2)
                trial = np.where(geometric, point * np.exp(step), point + units * step)
                after = np.arctanh(self._shares(trial, floor)[0][defined])
                if after @ after < size:
                    break
                damping *= 4
            else:
                break
            point, damping = trial, max(damping / 5, 1e-12)
        return point

    def _shares(self, point: Vector, floor: Vector) -> tuple[Vector, Vector]:
        residuals, sizes = np.split(self._values(point), 2)
        sizes = np.maximum(sizes, abs(residuals)) * (1 + 1e-9) + floor
        return residuals / sizes, sizes


def _finite(array: np.ndarray) -> np.ndarray:
    return np.nan_to_num(array, posinf=0.0, neginf=0.0)
