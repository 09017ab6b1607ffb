"""The view of a solved model. It does without pandas, which is slow to import."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.report.blocks import Block, Section, Verdict, View
from dsgejax.report.tables import Rows, Table
from dsgejax.statespace.sizes import without_rounding


class SolvedModel(NamedTuple):
    name: str
    degree: int  # of indeterminacy
    steady_state: Mapping[str, float]
    responses: Mapping[str, Float[np.ndarray, "variable horizon"]]  # by shock


def view(solved: SolvedModel) -> View:
    return View(f"Solution of {solved.name}", [Section("", [*_blocks(solved)])])


def _blocks(solved: SolvedModel) -> Iterator[Block]:
    name, degree, steady_state, responses = solved
    if degree:
        yield Verdict(f"{name} is indeterminate of degree {degree}; this is a sunspot solution.")
    else:
        yield Verdict(f"{name} has a unique stable solution.", "good")
    yield Table(
        "steady_state", "Steady state", Rows(["variable", "value"], [*steady_state.items()])
    )
    shown = without_rounding(np.array([*responses.values()]).T).T if responses else ()
    for shock, paths in zip(responses, shown, strict=True):
        rounded = paths.tolist()
        rows = [[variable, *path] for variable, path in zip(steady_state, rounded, strict=True)]
        header = ["variable", *map(str, range(paths.shape[1]))]
        yield Table(f"responses_{shock}", f"Responses to {shock}", Rows(header, rows))
