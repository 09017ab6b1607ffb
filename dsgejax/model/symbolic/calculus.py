"""Sparse symbolic derivatives on a `Graph`.

Kinks follow Dynare: at a tie `max` and `min` take the slope of their second argument, and `abs`
has slope zero at zero.
"""

import math
from collections import Counter
from collections.abc import Sequence

from dsgejax.model.symbolic.graph import MINUS_ONE, ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.operators import COMPARISONS

STEPS = {*COMPARISONS, "sign", "floor"}  # flat wherever they are continuous
Gradient = dict[int, Node]  # from the position of an input to the derivative, unless that is zero


def gradients(graph: Graph, outputs: Sequence[Node], inputs: Sequence[Node]) -> list[Gradient]:
    """Return the derivatives of each output with respect to the leaves `inputs`."""
    cone = graph.cone(outputs)
    uses = Counter(operand for node in cone for operand in graph.operands[node])
    uses.update(outputs)
    known: dict[Node, Gradient] = {node: {index: ONE} for index, node in enumerate(inputs)}
    for node in cone:
        total: Gradient = {}
        moving = [(side, x) for side, x in enumerate(graph.operands[node]) if x in known]
        for side, operand in sorted(moving, key=lambda pair: -len(known[pair[1]])):
            uses[operand] -= 1
            inner = known[operand] if uses[operand] else known.pop(operand)
            if graph.operators[node] == "when":  # a slope of zero would not hide a NaN
                condition = graph.operands[node][0]
                total |= {i: graph.apply("when", condition, x) for i, x in inner.items() if side}
                continue
            slope = _slope(graph, node, side)
            if slope == ONE and not total:  # keeps a long sum linear in its length
                total = dict(inner) if uses[operand] else inner
            elif slope != ZERO:
                _accumulate(graph, total, slope, inner)
        if total:
            known[node] = total
    return [known.get(node, {}) for node in outputs]


def term_sizes(graph: Graph, outputs: Sequence[Node]) -> list[Node]:
    """Return the sum of the magnitudes of each output's terms, or ZERO if it has only one.

    Rounding errors are in proportion to it. A function passes on those of its operands.
    """
    f, sizes = graph.apply, dict[Node, Node]()

    def size(node: Node) -> Node:
        return sizes[node] if node in sizes else f("abs", node)

    for node in graph.cone(outputs):
        operator, operands = graph.operators[node], graph.operands[node]
        if operator in ("+", "-"):
            sizes[node] = f("+", *map(size, operands))
            continue
        if operator == "when":
            sizes[node] = f("when", operands[0], size(operands[1]))
            continue
        for side, operand in enumerate(operands[:1] if operator == "^" else operands):
            if operand in sizes or operator in ("log", "log10"):
                own = ZERO if operator in ("*", "/", "neg") else f("abs", node)
                passed = f("*", f("abs", _slope(graph, node, side)), size(operand))
                sizes[node] = f("+", sizes.get(node, own), passed)
    return [sizes.get(node, ZERO) for node in outputs]


def _accumulate(graph: Graph, total: Gradient, slope: Node, inner: Gradient) -> None:
    """Add `slope` times `inner` to `total`."""
    sign, slope = ("-", ONE) if slope == MINUS_ONE else ("+", slope)
    for index, derivative in inner.items():
        term = derivative if slope == ONE else graph.apply("*", slope, derivative)
        total[index] = graph.apply(sign, total.get(index, ZERO), term)
        if total[index] == ZERO:
            del total[index]


def _slope(graph: Graph, node: Node, side: int) -> Node:
    """Return the derivative of `node` with respect to its operand number `side`."""
    f, operands = graph.apply, graph.operands[node]
    operator, x, y = graph.operators[node], operands[0], operands[-1]
    match operator, side:
        case ("+", _) | ("-", 0):
            return ONE
        case ("-", 1) | ("neg", _):
            return MINUS_ONE
        case "*", _:
            return operands[1 - side]
        case "/", _:
            return f("/", f("neg", node) if side else ONE, y)
        case "^", 0:
            return f("*", y, f("^", x, f("-", y, ONE)))
        case "^", 1:  # zero at a base of zero
            return f("*", node, f("log", f("+", x, f("==", x, ZERO))))
        case "max", _:
            return f("<=" if side else ">", x, y)
        case "min", _:
            return f(">=" if side else "<", x, y)
    if operator in STEPS:
        return ZERO
    return _function_slope(graph, operator, x, node)


def _function_slope(graph: Graph, name: str, x: Node, value: Node) -> Node:
    f, number = graph.apply, graph.constant

    def square(node: Node) -> Node:
        return f("*", node, node)

    def bell(sign: float) -> Node:
        return f("*", number(sign * 2 / math.sqrt(math.pi)), f("exp", f("neg", square(x))))

    def digamma(factor: float) -> Node:
        return f("digamma", f("*", number(factor), x))

    rules = {
        "exp": lambda: value,
        "log": lambda: f("/", ONE, x),
        "log10": lambda: f("/", number(1 / math.log(10)), x),
        "sqrt": lambda: f("/", number(0.5), value),
        "cbrt": lambda: f("/", number(1 / 3), square(value)),
        "abs": lambda: f("sign", x),
        "sin": lambda: f("cos", x),
        "cos": lambda: f("neg", f("sin", x)),
        "tan": lambda: f("+", ONE, square(value)),
        "asin": lambda: f("/", ONE, f("sqrt", f("-", ONE, square(x)))),
        "acos": lambda: f("/", MINUS_ONE, f("sqrt", f("-", ONE, square(x)))),
        "atan": lambda: f("/", ONE, f("+", ONE, square(x))),
        "sinh": lambda: f("cosh", x),
        "cosh": lambda: f("sinh", x),
        "tanh": lambda: f("-", ONE, square(value)),
        "asinh": lambda: f("/", ONE, f("cosh", value)),
        "acosh": lambda: f("/", ONE, f("sinh", value)),
        "atanh": lambda: f("/", ONE, f("-", ONE, square(x))),
        "erf": lambda: bell(1),
        "erfc": lambda: bell(-1),
        "normcdf": lambda: f("normpdf", x),
        "normpdf": lambda: f("neg", f("*", x, value)),
        "norminv": lambda: f("/", ONE, f("normpdf", value)),
        "gammaln": lambda: f("digamma", x),
        # A central difference, which ends the chain of ever higher derivatives.
        "digamma": lambda: f(
            "/", f("-", digamma(1 + 1e-5), digamma(1 - 1e-5)), f("*", number(2e-5), x)
        ),
    }
    return rules[name]()
