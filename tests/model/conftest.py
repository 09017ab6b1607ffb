import itertools

import jax
import numpy as np
import pytest

import dsgejax


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Return a function from the text of a .mod file to its model."""
    folder, numbers = tmp_path_factory.mktemp("models"), itertools.count()

    def load(text):
        path = folder / f"model{next(numbers)}.mod"
        path.write_text(text)
        return dsgejax.load_model(path)

    return load


@pytest.fixture(scope="session")
def flatten():
    """Return a function from a pytree to one vector of its floats."""

    def flatten(tree):
        leaves = [leaf for leaf in jax.tree.leaves(tree) if leaf.dtype == np.float64]
        return jax.numpy.concatenate([leaf.ravel() for leaf in leaves])

    return flatten


@pytest.fixture(scope="session")
def differences():
    """Return a function for Jacobians by central differences."""

    def differences(function, point, step=1e-6):
        moves = step * np.eye(len(point))
        slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
        return np.stack(slopes, axis=-1)

    return differences
