"""The three NumPyro distributions behind all the built-in priors.

Plain numbers are handled by NumPy and SciPy, since JAX would compile each operation on them.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from dsgejax.priors.density import HUGE, LogDensity, just_above, just_below

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


class BuiltIn(Distribution):
    """A scalar distribution with four numbers as parameters, and the name of its `family`."""

    fields: ClassVar[tuple[str, ...]] = ()
    pytree_aux_fields = ("family",)
    lower: Any
    upper: Any

    def __init__(self, family: str, *numbers: Any) -> None:
        self.family = family
        for field, number in zip(self.fields, numbers, strict=True):
            setattr(self, field, number)
        super().__init__(np.broadcast_shapes(*map(np.shape, numbers)), validate_args=False)

    @property
    def numbers(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field) for field in self.fields)

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The parameters of the density, under the names usual for the family."""
        raise NotImplementedError

    def log_density(self) -> LogDensity:
        raise NotImplementedError

    def log_mass(self, lower: float, upper: float) -> float:
        """The log of the density's integral between two points of the support."""
        (below, from_lower), (to_upper, above) = self._tails(lower), self._tails(upper)
        mass = to_upper - below if below < 0.5 else from_lower - above
        return math.log(mass) if mass > 0 else -math.inf

    def central(self, tail: float) -> tuple[float, float]:
        """The points below and above which there is the probability `tail`, by bisection."""
        start, end = max(float(self.lower), -HUGE), min(float(self.upper), HUGE)

        def point(is_beyond: Callable[[float], bool]) -> float:
            low, high = start, end
            while low < (middle := low / 2 + high / 2) < high:
                low, high = (low, middle) if is_beyond(middle) else (middle, high)
            return middle

        with np.errstate(all="ignore"):
            return (
                point(lambda x: self.log_mass(start, x) > math.log(tail)),
                point(lambda x: not self.log_mass(x, end) > math.log(tail)),
            )

    def _tails(self, x: Any) -> tuple[Any, Any]:
        """The probabilities below and above x, each to full precision."""
        raise NotImplementedError

    def _libraries(self, *others: Any) -> tuple[ModuleType, ModuleType]:
        if any(isinstance(number, jax.Array) for number in (*self.numbers, *others)):
            return jnp, jax.scipy.special
        return np, scipy.special

    def log_prob(self, value: Any, intermediates: Any = None) -> Float[Array, "..."]:
        return _evaluate(self.log_density(), value)

    def cdf(self, value: Any) -> Any:
        return self._tails(value)[0]

    def __repr__(self) -> str:
        shown = (
            f"{name}={number:.6g}" if isinstance(number, float) else f"{name}={number}"
            for name, number in self.hyperparameters.items()
        )
        return f"<{self.family}: {', '.join(shown)}>"


@jax.jit
def _evaluate(density: LogDensity, x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    return density(x)


class ScaledBeta(BuiltIn):
    """(x - lower) / (upper - lower) is Beta(a, b). The uniform is the case a = b = 1."""

    fields = pytree_data_fields = ("a", "b", "lower", "upper")
    a: Any
    b: Any

    @property
    def support(self) -> constraints.Constraint:
        return constraints.interval(self.lower, self.upper)

    @property
    def hyperparameters(self) -> dict[str, Any]:
        shapes = {} if self.family == "uniform" else {"a": self.a, "b": self.b}
        return {**shapes, "lower": self.lower, "upper": self.upper}

    @property
    def mean(self) -> Any:
        return self.lower + (self.upper - self.lower) * self.a / (self.a + self.b)

    @property
    def variance(self) -> Any:
        total = self.a + self.b
        return (self.upper - self.lower) ** 2 * self.a * self.b / (total**2 * (total + 1))

    def log_density(self) -> LogDensity:
        xp, special = self._libraries()
        a, b, lower, upper = self.numbers
        constant = -special.betaln(a, b) - (a + b - 1) * xp.log(upper - lower)
        if self.family == "uniform":
            return LogDensity(lower, upper, constant)
        limits = just_above(lower), just_below(upper)
        return LogDensity(*limits, constant, a=a - 1, y0=-lower, y1=1.0, b=b - 1, v0=upper, v1=1.0)

    def _tails(self, x: Any) -> tuple[Any, Any]:
        xp, special = self._libraries(x)
        share = xp.clip((x - self.lower) / (self.upper - self.lower), 0, 1)
        return special.betainc(self.a, self.b, share), special.betainc(self.b, self.a, 1 - share)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        share = jax.random.beta(key, self.a, self.b, self.shape(sample_shape))
        return self.lower + (self.upper - self.lower) * share


class GeneralisedGamma(BuiltIn):
    """((x - lower) / scale) ** power is Gamma(concentration, 1).

    The gamma has power 1, the inverse gammas of types 1 and 2 have powers -2 and -1, the Weibull
    has concentration 1, and the exponential has both at 1.
    """

    fields = pytree_data_fields = ("concentration", "scale", "power", "lower")
    concentration: Any
    scale: Any
    power: Any
    upper = math.inf

    @property
    def support(self) -> constraints.Constraint:
        return constraints.greater_than(self.lower)

    @property
    def hyperparameters(self) -> dict[str, Any]:
        if self.family.startswith("inv_gamma"):
            own = {"s": 2 * self.scale**-self.power, "nu": 2 * self.concentration}
        elif self.family == "exponential":
            own = {"scale": self.scale}
        else:
            shape = self.power if self.family == "weibull" else self.concentration
            own = {"shape": shape, "scale": self.scale}
        return {**own, "lower": self.lower}

    def _moment(self, order: int) -> Any:
        """The moment of x - lower."""
        xp, special = self._libraries()
        step = order / self.power
        exists = self.concentration + step > 0
        moment = self.scale**order * special.poch(self.concentration, xp.where(exists, step, 0.0))
        return xp.where(exists, moment, xp.inf)[()]

    @property
    def mean(self) -> Any:
        return self.lower + self._moment(1)

    @property
    def variance(self) -> Any:
        xp, _ = self._libraries()
        return self._moment(2) - xp.minimum(self._moment(1), HUGE) ** 2

    def log_density(self) -> LogDensity:
        xp, special = self._libraries()
        k, scale, power, lower = self.numbers
        log_rate = -power * xp.log(scale)
        if self.family == "exponential":  # the one member that is finite and smooth at its edge
            return LogDensity(lower, constant=log_rate, centre=lower, slope=1 / scale)
        return LogDensity(
            just_above(lower),
            constant=xp.log(abs(power)) - special.gammaln(k) + k * log_rate,
            a=power * k - 1,
            y0=-lower,
            y1=1.0,
            power=power,
            log_rate=log_rate,
        )

    def _tails(self, x: Any) -> tuple[Any, Any]:
        xp, special = self._libraries(x)
        with np.errstate(divide="ignore", over="ignore"):
            g = (xp.maximum(x - self.lower, 0.0) / self.scale) ** self.power
        tails = special.gammainc(self.concentration, g), special.gammaincc(self.concentration, g)
        return tails[::-1] if self.family.startswith("inv_gamma") else tails

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        log_g = jax.random.loggamma(key, self.concentration, self.shape(sample_shape))
        return self.lower + self.scale * jnp.exp(log_g / self.power)


class BoundedNormal(BuiltIn):
    """A normal between two bounds, which may be infinite.

    The family "truncated_normal" integrates to one. The family "normal" is Dynare's: its bounds
    change neither the density between them nor the stated mean and variance.
    """

    fields = pytree_data_fields = ("loc", "scale", "lower", "upper")
    pytree_aux_fields = ("bounded",)
    loc: Any
    scale: Any

    def __init__(self, family: str, *numbers: Any) -> None:
        # Kept apart from the bounds, because `support` must know it when they are traced.
        self.bounded = tuple(
            isinstance(bound, jax.core.Tracer) or bool(np.isfinite(bound).all())
            for bound in numbers[2:]
        )
        super().__init__(family, *numbers)

    @property
    def support(self) -> constraints.Constraint:
        if all(self.bounded):
            return constraints.interval(self.lower, self.upper)
        if self.bounded[0]:
            return constraints.greater_than(self.lower)
        return constraints.less_than(self.upper) if self.bounded[1] else constraints.real

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return dict(zip(self.fields, self.numbers, strict=True))

    def _standard(self, x: Any) -> Any:
        xp, _ = self._libraries(x)
        return xp.clip((xp.clip(x, -HUGE, HUGE) - self.loc) / self.scale, -1e8, 1e8)

    def _log_normal_mass(self, lower: Any, upper: Any) -> Any:
        xp, special = self._libraries(lower, upper)
        low, high = self._standard(lower), self._standard(upper)
        low, high = xp.minimum(low, -high), xp.minimum(high, -low)  # mirror into the left tail
        log_high = special.log_ndtr(high)
        with np.errstate(divide="ignore"):
            return log_high + xp.log1p(-xp.exp(special.log_ndtr(low) - log_high))

    def _log_normaliser(self) -> Any:
        return 0.0 if self.family == "normal" else self._log_normal_mass(self.lower, self.upper)

    def _standard_moments(self) -> tuple[Any, Any]:
        if self.family == "normal":
            return 0.0, 1.0
        xp, _ = self._libraries()
        low, high = self._standard(self.lower), self._standard(self.upper)
        offset = _LOG_SQRT_2PI + self._log_normaliser()
        at_low, at_high = xp.exp(-0.5 * low**2 - offset), xp.exp(-0.5 * high**2 - offset)
        return at_low - at_high, 1 + low * at_low - high * at_high - (at_low - at_high) ** 2

    @property
    def mean(self) -> Any:
        return self.loc + self.scale * self._standard_moments()[0]

    @property
    def variance(self) -> Any:
        return self.scale**2 * self._standard_moments()[1]

    def log_density(self) -> LogDensity:
        xp, _ = self._libraries()
        constant = -xp.log(self.scale) - _LOG_SQRT_2PI - self._log_normaliser()
        limits = xp.maximum(self.lower, -HUGE), xp.minimum(self.upper, HUGE)
        return LogDensity(*limits, constant, centre=self.loc, curvature=0.5 / self.scale**2)

    def log_mass(self, lower: float, upper: float) -> float:
        return float(self._log_normal_mass(lower, upper) - self._log_normaliser())

    def cdf(self, value: Any) -> Any:
        xp, _ = self._libraries(value)
        below = self._log_normal_mass(self.lower, xp.clip(value, self.lower, self.upper))
        return xp.exp(below - self._log_normal_mass(self.lower, self.upper))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        low, high = self._standard(self.lower), self._standard(self.upper)
        sign = jnp.where(low + high > 0, -1.0, 1.0)  # the left tail has the precision
        ends = jax.scipy.special.ndtr(sign * low), jax.scipy.special.ndtr(sign * high)
        share = jax.random.uniform(key, self.shape(sample_shape), minval=1e-16)
        standard = sign * jax.scipy.special.ndtri(ends[0] + share * (ends[1] - ends[0]))
        return jnp.clip(self.loc + self.scale * standard, self.lower, self.upper)
