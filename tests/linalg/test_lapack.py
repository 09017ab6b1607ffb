"""No program hands LAPACK a stack that jaxlib would spread over XLA's pool, where it can deadlock.

Programs are lowered and never compiled, so their batches can be so large that any unprotected
call shows, however small its matrices.
"""

import math
import re
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import dsgejax
from dsgejax.inference.dummy_priors.moments import ObservedSystem
from dsgejax.likelihood.states import filter_states, smooth_states
from dsgejax.linalg import inverse, is_stable, lapack
from dsgejax.methods.arma.information import approximate_geometry
from dsgejax.methods.arma.sampling import first_position
from dsgejax.methods.rank.factor import FactorData, FactorLikelihood, draw_covariance
from dsgejax.priors.dummy import Dummies, QuasiLikelihood
from dsgejax.priors.quasi import sample_moments
from dsgejax.sampling.batched.hmc import BatchedHmc
from dsgejax.sampling.batched.search import BatchedSearch
from dsgejax.sampling.reversible_jump import kernel
from dsgejax.statespace import moments, spectra
from dsgejax.studies.members import member_of
from dsgejax.studies.simulation import Simulator

BATCH = 300_000
# jaxlib's count for a matrix of m by n, in cpu/lapack_kernels.cc. Any other gets the largest.
WORK = {
    "getrf": lambda m, n: m * n * min(m, n),
    "trsm": lambda m, n: m * n * max(m, n),
    "potrf": lambda m, n: max(n**3 // 3, 1),
    "geqrf": lambda m, n: 2 * m * n * min(m, n),
    "orgqr": lambda m, n: 4 * m * n * min(m, n),
}
CALL = re.compile(r"custom_call @lapack_([sdcz])([a-z]+).* -> \(?tensor<((?:\d+x)+)")

SHOCKS = """shocks; var e = 1; var u = 1; end; varobs y z;
estimated_params; stderr e, gamma_pdf, 1, 0.5; a, beta_pdf, 0.5, 0.2; b, beta_pdf, 0.5, 0.2; end;"""
HEAD = "var y z; varexo e u; parameters a b; a = 0.5; b = 0.5;"
LINEAR = f"{HEAD} model(linear); y = b*y(+1) + a*z + b + u; z = a*z(-1) + e; end; {SHOCKS}"
NONLINEAR = f"""{HEAD} model; y + y^3 = b*y(+1) + a*z + u; z + z^3 = a*z(-1) + b + e; end;
initval; y = 0.5; z = 0.5; end; {SHOCKS}"""
DATA = np.random.default_rng(0).normal(size=(8, 2))
GAPS = np.where(np.arange(16).reshape(8, 2) % 9 == 3, np.nan, DATA)
slow = partial(pytest.param, marks=pytest.mark.slow)


def lowered(function, *arguments, platform="cpu"):
    stack = partial(jax.tree.map, lambda x: jax.ShapeDtypeStruct((BATCH, *x.shape), x.dtype))
    traced = jax.jit(jax.vmap(function)).trace(*stack(jax.eval_shape(lambda *x: x, *arguments)))
    return traced.lower(lowering_platforms=(platform,)).as_text()


def pooled_calls(function, *arguments):
    text = lowered(function, *arguments)
    calls = CALL.findall(text)
    assert len(calls) == text.count("custom_call @lapack_") > 0
    found = set()
    for kind, name, shape in calls:
        *batch, m, n = map(int, shape.split("x")[:-1])
        work = WORK.get(name, lambda m, n: 10 * m * n * min(m, n))(m, n) * (1 + 2 * (kind in "cz"))
        if math.prod(batch) > 1 and math.prod(batch) * work >= 200_000:
            found.add(f"{kind}{name} {shape}")
    return found


@cache
def posterior(kind):
    model = dsgejax.parse_model(NONLINEAR if kind == "numerical steady state" else LINEAR)
    model = dsgejax.with_sunspots(model, ["y"]) if kind == "sunspots" else model
    starts = {"wide": {"lik_init": 2}, "diffuse": {"lik_init": 3}}
    options = starts.get(kind.split()[0], {}) | ({"hp_filter": 1600} if "cycle" in kind else {})
    return dsgejax.Posterior(model, GAPS if "gaps" in kind else DATA, **options)


def test_an_unprotected_call_is_found():
    assert pooled_calls(jnp.linalg.cholesky, np.eye(1)) == {f"dpotrf {BATCH}x1x1x"}


@pytest.mark.parametrize(
    "kind",
    [
        "diffuse gaps",
        "numerical steady state",
        *map(slow, ["stationary", "wide", "sunspots", "cycle", "cycle gaps", "diffuse cycle"]),
    ],
)
def test_likelihoods_and_their_gradients(kind):
    own = posterior(kind)
    assert not pooled_calls(jax.value_and_grad(own.log_posterior), own.initial)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["stationary", "diffuse gaps", "numerical steady state"])
def test_values_alone_second_derivatives_and_smoothers(kind):
    own = posterior(kind)

    def everything(theta):
        arguments = own.likelihood, own.likelihood.solve(theta), own.observations
        states = filter_states(*arguments), smooth_states(*arguments)
        return own.log_posterior(theta), jax.hessian(own.log_posterior)(theta), states

    assert not pooled_calls(everything, own.initial)


def test_the_dummy_prior():
    own = posterior("diffuse gaps")
    quasi = QuasiLikelihood(ObservedSystem.of(own.likelihood), (0, 1, 2), (0,))
    dummies = Dummies(sample_moments(DATA, 1), np.float64(10), own.initial)
    assert not pooled_calls(jax.value_and_grad(quasi.__call__, has_aux=True), own.initial, dummies)


@pytest.mark.slow
def test_the_factor_likelihood_and_its_gibbs_step():
    own = posterior("stationary")
    model, data = FactorLikelihood(own.likelihood, (0, 1), 2), FactorData(DATA, np.eye(2))

    def both(key, theta):
        gradient = jax.value_and_grad(model.__call__, has_aux=True)(theta, data)
        return gradient, draw_covariance(key, model, theta, data)

    assert not pooled_calls(both, jax.random.key(0), np.ones(6))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kalman", "toeplitz"])
def test_the_sampler_of_arma_orders(method):
    own = dsgejax.ArmaPosterior(posterior("stationary"), "z", max_ar=2, max_ma=2, method=method)
    target, step = own.target, kernel.build_kernel()
    position = first_position(target, np.zeros(len(own.base.names)), 2)
    geometry = approximate_geometry(target, position)

    def move(key, position):
        state = kernel.init(position, target.log_density)
        return step(key, state, target.log_density, target.order_prior, geometry, 0.5)

    assert not pooled_calls(move, jax.random.key(0), position)


@pytest.mark.slow
def test_the_programs_of_a_study():
    own = posterior("stationary")

    def replicate(member):
        estimates = BatchedSearch(2).mode(member), BatchedHmc().sample(member, 1)
        return Simulator(own.likelihood)(member), estimates

    assert not pooled_calls(replicate, member_of(own, {}, 0))


def test_moments_and_spectra():
    def analyse(theta):
        system = posterior("diffuse gaps").likelihood.solve(theta).state_space()
        system = moments.stationary_part(system)[0]
        spectrum = spectra.spectral_density(system, np.linspace(0.1, 3, 50)).real
        return spectrum.sum() + moments.variance_by_innovation(system).sum()

    assert not pooled_calls(jax.value_and_grad(analyse), np.ones(3))


def test_a_gpu_gets_whole_batches():
    text = lowered(lambda x: (is_stable(x), lapack.eigh(x), inverse(x)), np.eye(3), platform="cuda")
    calls = re.findall(r"custom_call @(\w+).* -> \(?tensor<(\d+)x", text)
    assert calls
    assert {(name[:2], int(size)) for name, size in calls} == {("cu", BATCH)}


def test_chunks_and_derivatives_give_the_same_numbers():
    roots = np.random.default_rng(0).normal(size=(5, 7, 20, 40))
    matrices, right = roots @ roots.swapaxes(-1, -2), roots[0, 0, :, :3]

    def scalar(cholesky, cho_solve, solve, matrix):
        factor, rotated = cholesky(matrix), solve(jnp.triu(matrix) + 1j, right + 0j)
        return jnp.sin(factor).sum() + cho_solve(factor, right[:, 0]).sum() + abs(rotated).sum()

    def plain(factor, right):
        return jax.scipy.linalg.cho_solve((factor, True), right)

    ours = jax.value_and_grad(partial(scalar, lapack.cholesky, lapack.cho_solve, lapack.solve))
    theirs = jax.jit(
        jax.value_and_grad(partial(scalar, jnp.linalg.cholesky, plain, jnp.linalg.solve))
    )
    mapped = jax.jit(jax.vmap(jax.vmap(lambda x: (ours(x), lapack.eigh(x)[0]))))
    (values, gradients), eigenvalues = jax.device_get(mapped(matrices))
    for index in np.ndindex(5, 7):
        value, gradient = theirs(matrices[index])
        assert_allclose(values[index], value, rtol=1e-12)
        assert_allclose(gradients[index], gradient, atol=1e-12)
        assert_allclose(eigenvalues[index], scipy.linalg.eigvalsh(matrices[index]), rtol=1e-11)


def test_in_a_batch_each_root_near_the_unit_circle_gets_its_own_verdict():
    roots = np.array([[0.5, 1 + 1e-4, 1 - 1e-4], [1, 2, 1 + 1e-5]])
    basis = np.random.default_rng(0).normal(size=(2, 2))
    matrices = basis @ (roots[..., None, None] * np.eye(2) + np.eye(2, k=1)) @ np.linalg.inv(basis)
    verdicts = jax.jit(jax.vmap(jax.vmap(partial(is_stable, bound=1 + 1e-6))))(matrices)
    np.testing.assert_array_equal(verdicts, roots <= 1)
