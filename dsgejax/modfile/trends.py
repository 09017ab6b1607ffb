"""Remove the trends of a model that is written in growing variables."""

from collections.abc import Sequence
from typing import NamedTuple

from dsgejax.errors import Location
from dsgejax.model.symbolic.expression import Expression, Number, Symbol
from dsgejax.modfile.expressions import Shifter, apply, rewrite


class Trend(NamedTuple):
    """The growth factor of a trend variable, or the deflator of an endogenous one."""

    expression: Expression
    additive: bool  # log_trend_var and log_deflator
    location: Location


def detrend(
    residuals: Sequence[Expression],
    deflators: dict[str, Trend],
    growth: dict[str, Trend],
    shift: Shifter,
) -> list[Expression]:
    """Write each variable as stationary part times deflator, and set today's trends to one."""

    def inflate(node: Expression) -> Expression:
        if not isinstance(node, Symbol) or node.name not in inflated:
            return node
        deflator, additive, location = inflated[node.name]
        return apply("+" if additive else "*", node, shift(deflator, node.shift, location))

    def normalise(node: Expression) -> Expression:
        if not isinstance(node, Symbol) or node.name not in normalised:
            return node
        factor, additive, location = normalised[node.name]
        forward, backward = "+-" if additive else "*/"
        level: Expression = Number(0.0 if additive else 1.0)
        for period in range(1, node.shift + 1):
            level = apply(forward, level, shift(factor, period, location))
        for period in range(0, node.shift, -1):
            level = apply(backward, level, shift(factor, period, location))
        return level

    # A deflator may hold variables that grow themselves; they were declared before it.
    inflated: dict[str, Trend] = {}
    for name, trend in deflators.items():
        inflated[name] = trend._replace(expression=rewrite([trend.expression], inflate)[0])
    normalised: dict[str, Trend] = {}
    for name, trend in growth.items():
        normalised[name] = trend._replace(expression=rewrite([trend.expression], normalise)[0])
    return rewrite(rewrite(residuals, inflate), normalise)
