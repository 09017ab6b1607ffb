"""Factors of the covariances of shocks and of measurement errors: diag(stderr) chol(correlation).

A standard deviation enters linearly, so the factor is smooth at zero and at negative values. As in
Dynare, a calibrated covariance stays fixed while standard deviations move, unless a correlation is
given for the same pair.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dsgejax.keys import Key, stderr_key
from dsgejax.model.symbolic.graph import ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.program import Nodes

_ZERO_PIVOT = 1e-14


def covariance_factor(
    graph: Graph, members: Sequence[str], values: Mapping[str, Node]
) -> tuple[Nodes, Node]:
    """Return the lower factor for `members`, and a node that is one if it is valid, else zero."""
    scales = [values.get(stderr_key(name), ZERO) for name in members]
    factor, valid = _cholesky(graph, _correlations(graph, members, scales, values))
    if not all(np.isfinite(graph.constants.get(scale, 0.0)) for scale in scales):
        valid = ZERO
    for row, column in np.argwhere(factor != ZERO).tolist():
        factor[row, column] = graph.apply("*", scales[row], int(factor[row, column]))
    return factor, valid


def _correlations(
    graph: Graph, members: Sequence[str], scales: Sequence[Node], values: Mapping[str, Node]
) -> Nodes:
    """Return the lower triangle of the correlation matrix."""
    matrix = np.where(np.eye(len(members), dtype=bool), ONE, ZERO)
    settings = [(*Key.of(key), node) for key, node in values.items()]
    for wanted in ("cov", "corr"):
        for kind, pair, node in settings:
            if kind == wanted and set(pair) <= set(members):
                column, row = sorted(map(members.index, pair))
                if kind == "cov" and node != ZERO:
                    node = graph.apply("/", node, graph.apply("*", scales[row], scales[column]))
                matrix[row, column] = node
    return matrix


def _cholesky(graph: Graph, lower: Nodes) -> tuple[Nodes, Node]:
    """Factor a semidefinite matrix in place. The column of a zero pivot must itself be zero."""
    f, tolerance = graph.apply, graph.constant(_ZERO_PIVOT)
    valid = ONE
    for column in range(len(lower)):
        pivot = int(lower[column, column])
        positive = f(">", pivot, tolerance)
        valid = f("*", valid, f(">=", pivot, graph.constant(-1e-12)))
        root = f("sqrt", f("+", f("*", positive, pivot), f("-", ONE, positive)))
        lower[column, column] = f("*", positive, root)
        below = [row for row in range(column + 1, len(lower)) if lower[row, column] != ZERO]
        for row in below:
            entry = int(lower[row, column])
            valid = f("*", valid, f("max", positive, f("<=", f("*", entry, entry), tolerance)))
            lower[row, column] = f("/", f("*", positive, entry), root)
        for index, row in enumerate(below):
            for other in below[: index + 1]:
                product = f("*", int(lower[row, column]), int(lower[other, column]))
                lower[row, other] = f("-", int(lower[row, other]), product)
    return lower, valid
