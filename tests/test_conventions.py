"""What the layout promises, beyond the import contracts."""

import re
from collections import Counter
from pathlib import Path

import jax.numpy as jnp
import jaxtyping
import numpy as np
import pytest

import dsgejax
from dsgejax.linalg import solve_lyapunov

SOURCES = list(Path(dsgejax.__file__).parent.rglob("*.py"))


def test_each_shape_alias_is_defined_once():
    alias = re.compile(r"^(\w+) = (?:Float|Int|Bool|Complex)\[", re.M)
    names = Counter(name for path in SOURCES for name in alias.findall(path.read_text("utf-8")))
    assert "Vector" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_no_package_hides_a_public_function():
    modules = {path.stem for path in Path(dsgejax.__file__).parent.iterdir()}
    assert modules & set(dsgejax.__all__) == {"analysis", "priors"}


def test_shapes_are_checked_and_ranks_are_not_promoted():
    with pytest.raises(jaxtyping.TypeCheckError, match="solve_lyapunov"):
        solve_lyapunov(np.eye(2), np.eye(3))
    with pytest.raises(ValueError, match="rank_promotion"):
        jnp.ones((2, 3)) + jnp.ones(3)
