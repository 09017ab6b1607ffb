"""Expressions, the graph, its derivatives and its JAX program, against JAX's own autodiff."""

import math

import jax
import jax.numpy as jnp
import jax.scipy.special
import jax.scipy.stats
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax.model.symbolic.calculus import gradients
from dsgejax.model.symbolic.expression import ARITY, Number, Operation, Symbol, evaluate
from dsgejax.model.symbolic.graph import ONE, ZERO, Graph
from dsgejax.model.symbolic.operators import COMPARISONS
from dsgejax.model.symbolic.program import Program, nodes

REFERENCE = {
    **COMPARISONS,
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": jnp.power,
    "neg": jnp.negative,
    "min": jnp.minimum,
    "max": jnp.maximum,
    "erf": jax.scipy.special.erf,
    "erfc": jax.scipy.special.erfc,
    "normcdf": jax.scipy.stats.norm.cdf,
    "normpdf": jax.scipy.stats.norm.pdf,
}


def reference(name, *operands):
    return jnp.asarray((REFERENCE.get(name) or getattr(jnp, name))(*operands), float)


@pytest.mark.parametrize(
    ("operator", "operands", "expected"),
    [
        ("/", (1, 0), math.inf),
        ("log", (0,), -math.inf),
        ("log", (-1,), math.nan),
        ("^", (-8, 1 / 3), math.nan),
        ("^", (10, 400), math.inf),
        ("^", (-2, 3), -8),
        ("<=", (1, 1), 1),
    ],
)
def test_evaluate_never_raises(operator, operands, expected):
    assert_allclose(evaluate(Operation(operator, tuple(map(Number, operands))), {}), expected)


def test_long_sums_need_no_recursion():
    expression, graph = Number(0), Graph()
    leaves, total = [graph.leaf(index) for index in range(5000)], ZERO
    for leaf in leaves:
        expression, total = Operation("+", (expression, Symbol("x"))), graph.apply("+", total, leaf)
    assert evaluate(expression, {"x": 2}) == 10000
    assert gradients(graph, [total], leaves) == [dict.fromkeys(range(5000), ONE)]


def test_every_operator_and_its_derivatives():
    def outputs(apply, x, y):
        above_one = apply("/", y, x)
        return [
            apply(name, *(above_one if name == "acosh" else x, y)[:arity])
            for name, arity in ARITY.items()
        ]

    graph, point = Graph(), np.array([0.4, 0.7])
    leaves = [graph.leaf("x"), graph.leaf("y")]
    results = outputs(graph.apply, *leaves)
    program = Program(graph, leaves, [nodes(results)])

    def all_orders(function):
        return jax.jit(lambda x: (function(x), jax.jacrev(function)(x), jax.hessian(function)(x)))

    wanted = all_orders(lambda x: jnp.stack(outputs(reference, *x)))(point)
    assert_allclose(graph.evaluator(leaves, results)(point), wanted[0], rtol=1e-13)
    for got, expected in zip(all_orders(lambda x: program(x)[0])(point), wanted, strict=True):
        assert_allclose(got, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("seed", range(3))
def test_random_arithmetic_in_a_batch(seed, differences):
    random, graph = np.random.default_rng(seed), Graph()
    leaves = [graph.leaf(index) for index in range(4)]
    pool = [*leaves, ONE, graph.constant(0.3)]
    for operator in random.choice(["+", "-", "*", "/", "neg", "tanh"], 150):
        x, y = random.choice(pool, 2).tolist()
        y = graph.apply("+", ONE, graph.apply("^", y, graph.constant(2))) if operator == "/" else y
        pool.append(graph.apply(operator, *(x, y)[: ARITY[operator]]))
    program, plain = Program(graph, leaves, [nodes(pool)]), graph.evaluator(leaves, pool)
    points = random.uniform(-1, 1, (2, 4))
    both = jax.jacrev(lambda x: (program(x)[0],) * 2, has_aux=True)
    for point, jacobian, value in zip(points, *jax.jit(jax.vmap(both))(points), strict=True):
        assert_allclose(value, plain(point), rtol=1e-10, atol=1e-13)
        assert_allclose(jacobian, differences(plain, point), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("name", "slopes"), [("max", [0, 1]), ("min", [0, 1]), ("abs", [0])])
def test_kinks_follow_dynare(name, slopes):
    graph = Graph()
    leaves = [graph.leaf(index) for index in range(len(slopes))]
    (gradient,) = gradients(graph, [graph.apply(name, *leaves)], leaves)
    assert (
        graph.evaluator(leaves, list(gradient.values()))(np.zeros(len(slopes))).tolist() == slopes
    )


def test_powers_of_zero_and_of_negative_numbers_have_second_derivatives():
    graph = Graph()
    x, p = graph.leaf("x"), graph.leaf("p")
    total = graph.apply("+", graph.apply("^", x, graph.constant(5)), graph.apply("^", ZERO, p))
    program = Program(graph, [x, p], [nodes(total)])
    hessian = jax.jit(jax.hessian(lambda point: program(point)[0]))(np.array([-2.0, 0.5]))
    assert_allclose(hessian, [[-160, 0], [0, 0]])
