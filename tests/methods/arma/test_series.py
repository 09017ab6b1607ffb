"""A plain series, from the command to the stored result. All tests share one compilation."""

import json
from unittest import mock

import jax
import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from dsgejax import DsgeError, DsgeWarning, analysis
from dsgejax.methods.arma.criteria import information_criteria
from dsgejax.methods.arma.estimation import estimate_arma
from dsgejax.methods.arma.posterior import ArmaPosterior
from dsgejax.methods.arma.result import load_arma_result
from dsgejax.methods.arma.solutions import arma_solutions
from dsgejax.runs.netcdf import Store
from dsgejax.sampling.mcmc import chains
from tests.cli.running import run
from tests.methods.arma import exact

SERIES = exact.simulate([0.5, 0.2], [], 40, seed=5)
SERIES -= SERIES.mean()
SHORT = {"draws": 20, "warmup": 0, "chains": 2}

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")


@pytest.fixture(scope="module")
def posterior():
    return ArmaPosterior.of_series(SERIES, max_ar=2, max_ma=1)


@pytest.fixture(scope="module")
def result(posterior):
    return estimate_arma(posterior, tolerance=0.01, thin=3)


def test_the_probabilities_are_those_of_quadrature(result):
    assert result.converged and result.order_table()["standard_error"].max() <= 0.01
    expected = exact.probabilities(SERIES, points=16)
    np.testing.assert_allclose(result.order_probabilities(), expected, atol=0.03)


def test_criteria_agree_with_statsmodels(result):
    table = information_criteria(result)
    for p, q in [(0, 0), (2, 0), (1, 1)]:
        fit = ARIMA(SERIES, order=(p, 0, q), trend="n").fit()
        np.testing.assert_allclose(
            table.loc[p, q], [fit.llf, fit.aic, fit.aicc, fit.bic], atol=0.01
        )


def test_summaries_and_responses_given_an_order(result):
    table = result.summary((1, 1))
    assert list(table.index) == ["stderr e", "y ar1", "y ma1"]
    chosen = result.visits((1, 1))
    assert table.loc["y ma1", "mean"] == pytest.approx(result.ma[chosen][:, 0, 0].mean())
    assert not result.ar[chosen][:, 0, 1].any()
    solved = arma_solutions(result, order=(1, 1), draws=1)
    path = analysis.impulse_responses(solved, periods=4, quantiles=None).values.ravel()
    ar, ma, sigma = (each[chosen][0].ravel() for each in (result.ar, result.ma, result.draws))
    np.testing.assert_allclose(path, sigma * exact.responses(ar, ma, 0)[:4])
    for order, message in [((5, 0), "No draw"), (2, "is no order"), ({"x": (1, 0)}, "no free")]:
        with pytest.raises(DsgeError, match=message):
            result.summary(order)


def test_other_data_compile_nothing_and_absurd_units_are_flagged(posterior, result):
    other = posterior.with_data(SERIES / 100)
    before = chains._run_chunk._cache_size()
    with pytest.warns(DsgeWarning, match="Rescale the data"):
        estimate_arma(other, **SHORT)
    assert chains._run_chunk._cache_size() == before and not result.warnings
    with pytest.raises(DsgeError, match="must have the shape"):
        posterior.with_data(SERIES[1:])


def test_an_interrupted_run_resumes_to_the_same_draws(posterior, tmp_path):
    whole = estimate_arma(posterior, **SHORT)
    with mock.patch.object(Store, "save", side_effect=OSError), pytest.raises(OSError):
        estimate_arma(posterior, **SHORT, out=tmp_path)
    min((tmp_path / "chains").glob("piece_*")).unlink()
    with pytest.raises(DsgeError, match="unfinished run"):
        estimate_arma(posterior, **SHORT, out=tmp_path)
    with pytest.raises(DsgeError, match="differs in seed"):
        estimate_arma(posterior, **SHORT, seed=1, out=tmp_path, resume=True)
    for _ in ("interrupted", "finished"):
        resumed = estimate_arma(posterior, **SHORT, out=tmp_path, resume=True)
        np.testing.assert_array_equal(resumed.partials, whole.partials)
    with pytest.raises(DsgeError, match="already holds"):
        estimate_arma(posterior, **SHORT, out=tmp_path)

    loaded = load_arma_result(tmp_path)
    assert loaded.summary().equals(whole.summary()) and loaded.acceptance == whole.acceptance
    assert loaded.posterior.settings == posterior.settings
    jax.tree.map(
        np.testing.assert_allclose,
        *(jax.tree.leaves(each.target) for each in (loaded.posterior, posterior)),
    )
    (tmp_path / "arma.nc").write_text("damaged")
    with pytest.raises(DsgeError, match="damaged"):
        load_arma_result(tmp_path)


def test_the_command_on_a_column(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", SERIES + 2, header="growth", comments="")
    command = "arma data.csv --process growth --max-ar 2 --max-ma 1 --draws 50 --json"
    content = json.loads(run(command, capsys).out)
    assert sum(content["orders"]["growth"].values()) == pytest.approx(1)
    assert list(content["orders"]["growth"]) == list(content["criteria"])
    assert list(content["criteria"]) == ["0,0", "0,1", "1,0", "1,1", "2,0", "2,1"]
    page = (tmp_path / "data_arma_results" / "report.html").read_text()
    assert "AICc" in page and "could not be computed" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--process y", "not an exogenous process"),
        ("--process z --max-ar -1", "largest AR order is -1"),
        ("--process z,z", "named twice"),
        ("--process z --sampler nuts", "no sampler 'nuts'"),
        ("--process z --draws 0", "draws is 0"),
    ],
)
def test_the_command_explains_bad_input(options, message, capsys):
    assert message in run(f"arma hansen {options}", capsys, status=1).err
