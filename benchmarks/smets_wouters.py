"""Smets-Wouters on one core: dsgejax beside the baseline and Dynare."""

import time
from dataclasses import replace
from functools import partial

import jax
import numpy as np

import dsgejax
from benchmarks import dynare
from benchmarks.baseline import Baseline
from benchmarks.printing import print_table
from benchmarks.timing import compiled, seconds_per_call
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.automatic import AutomaticRun
from dsgejax.sampling.mcmc.chains import Chains
from dsgejax.sampling.mcmc.kernels import SAMPLERS, Point, random_walk_kernel
from dsgejax.sampling.mcmc.unimodal import Run, scatter_starts
from dsgejax.sampling.search.exploration import explore
from dsgejax.sampling.search.modes import find_modes
from dsgejax.sampling.search.peaks import nearest_peak
from dsgejax.sampling.target import constrain_draws, evaluate, evaluate_unconstrained

BATCH = 64
JUMP_SCALE = 0.35  # Dynare's mh_jscale, for an acceptance rate near a quarter
THIN = 50


def main(nuts_draws, random_walk_draws):
    posterior = dsgejax.Posterior(dsgejax.load_model("smets_wouters"))
    target = posterior.target
    mode = find_modes(target, np.asarray(posterior.initial), starts=1, seed=0)[0]
    centre, covariance, _ = nearest_peak(target, mode.theta)
    starts = scatter_starts(partial(evaluate_unconstrained, target), centre, covariance, BATCH, 0)

    points = constrain_draws(target.prior, starts.position)[0]
    seconds, compiling = time_likelihoods(posterior, points)
    proposal = JUMP_SCALE**2 * np.linalg.inv(mode.hessian)
    if has_dynare := dynare.is_installed():
        seconds["Dynare"], per_draw, value = dynare.time_dynare(
            "smets_wouters", mode.theta, proposal
        )
        np.testing.assert_allclose(value, mode.log_posterior, atol=0.01)
    print_table(
        f"One likelihood, from parameters to result (JAX {jax.__version__})",
        ["method", "ms", "baseline / this", "compiling, s"],
        [
            (
                name,
                f"{1e3 * each:.3f}",
                f"{seconds['baseline'] / each:.2f}",
                compiling.get(name, ""),
            )
            for name, each in seconds.items()
        ],
    )
    if not nuts_draws:
        return

    first_four = jax.tree.map(lambda leaf: leaf[:4], starts)
    rates = {"default": time_default(target, mode.theta, nuts_draws)}
    rates["NUTS"] = time_nuts(target, first_four, covariance, nuts_draws)
    yield_per_draw, own_per_draw = time_random_walk(target, mode, proposal, random_walk_draws)
    rates["random walk, dsgejax"] = yield_per_draw / own_per_draw
    if has_dynare:
        print(f"Dynare takes {1 / per_draw:.1f} draws a second.")
        rates["random walk, Dynare"] = yield_per_draw / per_draw
    reference = list(rates.values())[-1]
    print_table(
        "Bulk ESS of the worst parameter per CPU second, warm-up included but for the random walk",
        ["sampler", "ESS / s", "ratio"],
        [(name, f"{rate:.3f}", f"{rate / reference:.0f}") for name, rate in rates.items()],
    )


def time_likelihoods(posterior, points):
    baseline, on_device = Baseline(posterior), list(jax.device_put(points))
    batch = f"dsgejax, in a batch of {BATCH}"
    cases, compiling = {"baseline": (baseline, points)}, {}
    for name, function, arguments in (
        ("dsgejax", posterior.log_likelihood, on_device),
        (batch, jax.vmap(posterior.log_likelihood), [jax.device_put(points)] * 4),
        ("dsgejax, with gradient", jax.value_and_grad(posterior.log_likelihood), on_device),
    ):
        program, seconds = compiled(function, arguments[0])
        cases[name], compiling[name] = (program, arguments), f"{seconds:.1f}"
    expected = [baseline(point) for point in points]
    np.testing.assert_allclose(cases[batch][0](points), expected, atol=1e-5)
    seconds = seconds_per_call(cases)
    seconds[batch] /= BATCH
    return seconds, compiling


def time_default(target, theta, draws):
    peaks = explore(target, theta, starts=1, seed=0)
    AutomaticRun(draws=1, warmup=0).sample(target, peaks)
    start = time.process_time()
    positions, _, stats = AutomaticRun(draws=draws).sample(target, peaks).drawn
    seconds, worst = time.process_time() - start, diagnostics.ess(positions).min()
    print(
        f"\nDefault: 4 x {draws} draws in {seconds:.1f} s, {stats['n_steps'].mean():.1f} steps a "
        f"draw, worst ESS {worst:.0f}."
    )
    return worst / seconds


def time_nuts(target, starts, covariance, draws):
    run = Run(SAMPLERS["nuts"], draws=draws)
    start = time.process_time()
    replace(run, draws=1, warmup=0).sample(target, starts, covariance)
    compiled_at = time.process_time()
    positions, _, stats = run.sample(target, starts, covariance)
    seconds = time.process_time() - compiled_at
    worst = diagnostics.ess(positions).min()
    print(
        f"NUTS: 4 x {draws} draws in {seconds:.1f} s after {compiled_at - start:.1f} s of "
        f"compiling, {stats['n_steps'].mean():.1f} steps a draw, worst ESS {worst:.0f}."
    )
    return worst / seconds


def dynares_step(key, point, context):
    """Dynare's random walk: in the model's own units, with a fixed proposal."""
    target, factor = context
    point, stats = random_walk_kernel(key, point, target.log_posterior, 1.0, factor)
    return point, (point.position, stats["acceptance_rate"])


def time_random_walk(target, mode, proposal, draws):
    """Return the worst parameter's ESS for each draw of a long chain, and the seconds for one."""
    value, gradient, _ = evaluate(target, mode.theta)
    start = jax.tree.map(lambda leaf: leaf[None], Point(mode.theta, value, gradient))
    chain = Chains(dynares_step, start, seed=0, chunk=10_000)
    context = target, np.linalg.cholesky(proposal)
    chain.advance(100, context, thin=THIN)
    began = time.process_time()
    positions, acceptance = chain.advance(draws // THIN, context, thin=THIN)
    seconds, worst = time.process_time() - began, diagnostics.ess(positions).min()
    print(
        f"Random walk: {draws} draws in {seconds:.0f} s, {acceptance.mean():.0%} accepted, "
        f"worst ESS {worst:.0f}."
    )
    return worst / draws, seconds / draws
