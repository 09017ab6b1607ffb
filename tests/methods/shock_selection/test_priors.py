import jax
import numpy as np
import pytest

from dsgejax import DsgeError, Posterior, load_model
from dsgejax.methods.shock_selection.priors import exclude_zero, include_zero
from dsgejax.methods.shock_selection.structure import unidentified
from dsgejax.modfile import parse_model
from tests.methods.shock_selection import exact

# x has two shocks and can lose either; y has one, which a parameter scales.
MODEL = """
var x y a b; varexo ea eb ey; parameters ra rb size;
ra = 0.9; rb = 0.3; size = 0.5;
model(linear); a = ra*a(-1) + ea; b = rb*b(-1) + eb; x = a + b; y = size*ey; end;
shocks; var ea; stderr 0.2; var eb; stderr 0.3; var ey; stderr 1; end;
estimated_params;
  ra, beta_pdf, 0.8, 0.1; rb, beta_pdf, 0.3, 0.1; size, inv_gamma_pdf, 0.5, 2;
  stderr ea, 0.2, 0.01, 3, normal_pdf, 0, 0.4;
end;
varobs x y;
"""
DATA = np.random.default_rng(0).standard_normal((30, 2))


@pytest.fixture(scope="module")
def posterior():
    return Posterior(parse_model(MODEL), DATA, presample=2)


def test_normal_priors_are_kept_and_the_others_replaced(posterior):
    opened, scales, added = include_zero(posterior)
    assert scales == {"ea": "stderr ea", "eb": "stderr eb", "ey": "size"}
    widths = opened.unpack(opened.prior.sd)
    assert [widths[name] for name in scales.values()] == pytest.approx([0.4, 1.5, 2.5])
    assert all(opened.unpack(opened.prior.lower)[name] == -np.inf for name in scales.values())
    assert (added, widths["ra"], opened.options.presample) == (("y",), pytest.approx(0.1), 2)


@pytest.mark.parametrize(
    ("arguments", "added"),
    [
        ({"shocks": ["ea"]}, ()),
        ({"shocks": ["ea"], "errors": "all"}, ("x", "y")),
        ({"shocks": ["ea"], "errors": ["x"]}, ("x",)),
        ({"errors": "none"}, ()),
    ],
)
def test_errors_are_added_where_needed_or_asked_for(posterior, arguments, added):
    assert include_zero(posterior, **arguments).added_errors == added


def test_an_observable_stands_for_its_error(posterior):
    opened, scales, _ = include_zero(
        posterior, prior="exponential", shocks=["x"], scale=5, errors="none"
    )
    assert scales == {"x": "stderr x"}
    assert opened.log_prior({"stderr x": 0.0}) - opened.log_prior({"stderr x": 5.0}) == (
        pytest.approx(1)
    )


def test_a_correlated_shock_keeps_its_sign():
    model = parse_model(MODEL).with_values({"corr ea, eb": 0.5})
    opened = include_zero(Posterior(model, DATA), errors="none").posterior
    lower = opened.unpack(opened.prior.lower)
    assert (lower["stderr ea"], lower["stderr eb"], lower["size"]) == (0, 0, -np.inf)


def test_the_baseline_has_the_customary_inverse_gamma(posterior):
    prior = exclude_zero(posterior, ["stderr ea", "size"]).prior
    for name, mean in {"stderr ea": 0.1, "size": 0.5}.items():
        each = prior.distributions[name]
        assert (each.family, each.mean, each.variance) == (
            "inv_gamma1",
            *map(pytest.approx, (mean, 4)),
        )


def test_an_absent_shock_takes_its_own_parameters_along(posterior):
    theta = np.asarray(posterior.initial)
    assert unidentified(posterior, theta, ["stderr ea"]) == ("ra",)
    assert unidentified(posterior, theta, ["size"]) == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": "gamma"}, "normal or exponential"),
        ({"shocks": ["eaa"]}, "Did you mean 'ea'"),
        ({"shocks": []}, "no shock to select"),
        ({"errors": ["a"]}, "not observed"),
        ({"scale": 0}, "positive"),
        ({"error_mean": float("nan")}, "positive"),
    ],
)
def test_bad_arguments_are_explained(posterior, arguments, message):
    with pytest.raises(DsgeError, match=message):
        include_zero(posterior, **arguments)


def test_the_likelihood_and_its_gradient_are_right_at_and_below_zero():
    rbc = Posterior(load_model("small_rbc"))
    spectrum = exact.spectrum(0.3, 0.6, rbc.sample.values[:, 0])
    assert rbc.names[:2] == ("stderr e", "stderr y")
    both = jax.jit(jax.value_and_grad(rbc.log_likelihood))
    for point in np.array([(0, 0.08), (-0.05, 0.08), (0.05, -0.08), (0.1, 0)]):
        value, gradient = both(np.array([*point, 0.3, 0.6]))
        slopes = [exact.log_likelihood(*spectrum, *(point + 1e-20j * h)) for h in np.eye(2)]
        assert value == pytest.approx(slopes[0].real)
        np.testing.assert_allclose(gradient[:2], 1e20 * np.imag(slopes), atol=1e-8)
        assert np.isfinite(gradient).all()
