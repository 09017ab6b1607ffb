"""Factors of the covariances of shocks and of measurement errors: diag(stderr) chol(correlation).

Dynare squares a standard deviation, so its sign never turns a correlation: that of a correlated
shock enters by its size. Any other enters linearly, so that the factor is smooth at zero. As in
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
    settings = [(*Key.of(key), node) for key, node in values.items()]
    ties = [each for each in settings if len(each[1]) == 2 and set(each[1]) <= set(members)]
    tied = {name for _, pair, node in ties if node != ZERO for name in pair}
    scales = [_scale(graph, values.get(stderr_key(name), ZERO), name in tied) for name in members]
    factor, valid = _cholesky(graph, _correlations(graph, members, scales, ties))
    for scale in scales:
        if scale not in graph.leaves:
            is_finite = graph.apply("<", graph.apply("abs", scale), graph.constant(np.inf))
            valid = graph.apply("*", valid, is_finite)
    for row, column in np.argwhere(factor != ZERO).tolist():
        factor[row, column] = graph.apply("*", scales[row], int(factor[row, column]))
    return factor, valid


def _scale(graph: Graph, stderr: Node, is_tied: bool) -> Node:
    """Unlike `abs`, this maximum has at zero the slope of the positive side."""
    by_size = is_tied or stderr in graph.constants
    return graph.apply("max", graph.apply("neg", stderr), stderr) if by_size else stderr


def _correlations(
    graph: Graph,
    members: Sequence[str],
    scales: Sequence[Node],
    ties: Sequence[tuple[str, tuple[str, ...], Node]],
) -> Nodes:
    """Return the lower triangle of the correlation matrix."""
    matrix = np.where(np.eye(len(members), dtype=bool), ONE, ZERO)
    for kind, pair, node in sorted(ties, key=lambda tie: tie[0] == "corr"):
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
