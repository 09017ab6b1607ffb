"""Every analysis is the same in any units and any order, beside a huge and a tiny variable."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from dsgejax import DsgeError, Posterior, analysis, recover
from dsgejax.analysis import identifiability
from tests import units

pytestmark = pytest.mark.filterwarnings("ignore:The observables cannot")

PERIODS, SEEDS, CORRELATION = 14, 12, "corr demand, supply"
# The observables, and those with a measurement error.
KINDS = {
    "stationary": (("growth", "p", "r"), ("growth",)),
    "unit roots": (("inflation", "output", "r"), ("inflation",)),
}
SHUFFLES = {"stationary": 5, "unit roots": 3}
QUICK = ["stationary", pytest.param("unit roots", marks=pytest.mark.slow)]
DATA = pd.DataFrame(
    0.5 * np.random.default_rng(0).normal(size=(PERIODS, 5)),
    columns=["growth", "p", "r", "inflation", "output"],
)


@cache
def model(kind, shuffle):
    built = units.model(*KINDS[kind], unit_roots=kind != "stationary", shuffle=shuffle)
    assert built.shocks.index("demand") < built.shocks.index("supply")  # which orthogonalises
    return built.with_values({CORRELATION: 0.4})


class Case:
    """The model in the units of `seed`. Without one, even `huge` and `tiny` are of size one."""

    def __init__(self, kind, seed, shuffle=None):
        self.model = model(kind, shuffle)
        self.values = units.rescaling(self.model, seed)
        if seed is None:
            self.values |= {"u_huge": 1e-13, "u_tiny": 1e30}
        names = list(self.model.observables)
        data, lik_init = DATA[names] * self.units(names), 1 if kind == "stationary" else 3
        self.posterior = Posterior(self.model.with_values(self.values), data, lik_init=lik_init)
        self.solved = analysis.solutions(self.posterior)

    def units(self, names):
        return units.units_of(self.values, names)

    def given(self, **paths):
        return {name: np.array(path) * self.values[f"u_{name}"] for name, path in paths.items()}

    def plain(self, array, **powers):
        """Return the array in plain units and sorted by name. Its units have these powers."""
        for dim, power in powers.items():
            array = array / xr.DataArray(self.units(array[dim].values) ** power, dims=dim)
        named = [dim for dim in ("variable", "other", "shock", "observable") if dim in array.dims]
        return array.sortby(named)

    def paths(self, dataset):
        last = {name: array.dims[-1] for name, array in dataset.items()}
        return {name: self.plain(dataset[name], **{dim: 1}) for name, dim in last.items()}


case = cache(Case)


def responses(c):
    by_one = analysis.impulse_responses(c.solved, unit_shocks=True)
    return {
        "responses": c.plain(analysis.impulse_responses(c.solved), variable=1),
        "unit shocks": c.plain(by_one, variable=1, shock=-1),
    }


def moments(c, hp_filter=None):
    found = analysis.moments(c.solved, hp_filter=hp_filter, measurement_error=True)
    powers = {"mean": 1, "sd": 1, "variance": 2, "correlation": 0, "autocorrelation": 0}
    plain = {name: c.plain(found[name], variable=power) for name, power in powers.items()}
    covariance = c.plain(found["covariance"], variable=1, other=1)
    return plain | {"covariance": covariance / plain["sd"].rename(variable="other").data}


def cycles(c):
    return moments(c, hp_filter=1600)


def spectrum(c):
    return {"density": c.plain(analysis.spectrum(c.solved, frequencies=8), variable=2)}


def shares(c):
    found = analysis.variance_decomposition(c.solved, horizons=[1, 3, 4, np.inf])
    return {"shares": c.plain(found)}


def smoothed(c):
    return c.paths(analysis.smoothed(c.solved))


def filtered(c):
    return c.paths(analysis.filtered(c.solved))


def history(c):
    return {"parts": c.plain(analysis.historical_decomposition(c.solved), variable=1)}


def forecast(c, **options):
    return c.paths(analysis.forecast(c.solved, periods=5, **options))


def conditional(c):
    return forecast(c, conditions=c.given(huge=[1.5e13, np.nan, 1e13], tiny=[2e-30], still=[0]))


def controlled(c):
    conditions = c.given(r=[1, 1], tiny=[2e-30])
    return forecast(c, conditions=conditions, controlled=["policy", "supply"])


def given_shocks(c):
    shocks = c.given(demand=[1, 0, -1], policy=[0, 2])
    return c.paths(analysis.simulate(c.solved, periods=6, shocks=shocks))


def recovery(c):
    found = recover(c.solved)
    summary, ranked = found.summary().sort_index(), found.rank_observables().sort_index()
    adding_up = found.diagnostics().adding_up.sort_index().sort_index(axis=1)
    tables = {"shares": summary[["filtered", "smoothed"]], "adding up": adding_up}
    numbers = {name: xr.DataArray(table.to_numpy()) for name, table in tables.items()}
    return numbers | {
        "verdicts": summary["verdict"],
        "ranks": ranked[["unrecoverable", "singular"]],
    }


def random_paths(c):
    drawn = forecast(c, quantiles=None, draws=2)
    return c.paths(analysis.simulate(c.solved, periods=6)) | {"forecast": drawn["level"]}


def checks(c):
    found = analysis.predictive_check(c.solved, draws=20)
    return {"p": found["p_value"], "sd": found["replicated"] / found["observed"]}


IN_ANY_ORDER = [responses, moments, spectrum, shares, smoothed, filtered, history, forecast]
IN_ANY_ORDER += [conditional, controlled, given_shocks, recovery]
IN_ANY_ORDER += [pytest.param(cycles, marks=pytest.mark.slow)]


def assert_same(got, plain):
    for name, expected in plain.items():
        if not isinstance(expected, xr.DataArray):
            assert got[name].equals(expected), name
            continue
        own = expected.dims[-1] if "variable" not in expected.dims else "variable"
        scale = abs(expected).max([dim for dim in expected.dims if dim != own]).fillna(0)
        # What is zero in plain units has the scale of the others there.
        sizes = {"huge": 1e13, "tiny": 1e-30}
        scale = scale.where(scale > 1e-9 * np.array([sizes.get(x, 1) for x in scale[own].data]), 1)
        assert_allclose(got[name] / scale, expected / scale, rtol=0, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("kind", QUICK)
@pytest.mark.parametrize("compute", [*IN_ANY_ORDER, random_paths, checks])
def test_random_units_change_nothing(kind, compute):
    plain = compute(case(kind, None))
    for seed in range(SEEDS):
        assert_same(compute(case(kind, seed)), plain)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("compute", IN_ANY_ORDER)
def test_another_order_changes_nothing(kind, compute):
    plain = compute(case(kind, None))
    for seed in range(SEEDS):
        assert_same(compute(case(kind, seed, SHUFFLES[kind])), plain)


@pytest.mark.parametrize("kind", QUICK)
@pytest.mark.parametrize("options", [{"still": [1e-3]}, {"x": [1], "huge": [3e13]}, {"late": [1]}])
def test_impossible_conditions_are_refused_in_any_units(kind, options):
    for seed in range(SEEDS):
        c = case(kind, seed)
        with pytest.raises(DsgeError, match="cannot meet"):
            forecast(c, conditions=c.given(tiny=[2e-30], **options), initial={})


def test_shocks_without_variance_share_a_condition_alike_in_any_units():
    def mean(c):
        solved = analysis.solutions(c.model, c.values | {"stderr policy": 0})
        options = {"conditions": c.given(r=[1, 1]), "controlled": ["policy", "demand"]}
        return c.paths(analysis.forecast(solved, periods=3, **options))

    for seed in range(SEEDS):
        assert_same(mean(case("stationary", seed)), mean(case("stationary", None)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_identification_is_the_same_in_any_units(kind, monkeypatch):
    built, original, kept = model(kind, None), identifiability.moment_jacobian, []
    # These two change no observable, whatever rounding makes of their derivatives.
    idle = ("u_x", "w_p")
    chosen = [*units.PARAMETERS, "stderr demand", "stderr supply", CORRELATION, *idle]

    def compiled_once(*arguments):
        kept[:] = kept or [original(*arguments)]
        return kept[0]

    def found(seed):
        values = units.rescaling(built, seed)
        data = DATA[list(built.observables)]
        posterior = Posterior(built, data, priors=dict.fromkeys(values))
        return analysis.identification(posterior, values, parameters=chosen, lags=3)

    monkeypatch.setattr(identifiability, "moment_jacobian", compiled_once)
    plain = found(None)
    assert (plain.unidentified, plain.rank) == (idle, 6)
    for seed in range(SEEDS):
        got = found(seed)
        assert str(got) == str(plain)
        columns = ["sensitivity", "collinearity", "closest_correlation"]
        assert_allclose(got.table[columns], plain.table[columns], rtol=1e-7, atol=1e-9)
