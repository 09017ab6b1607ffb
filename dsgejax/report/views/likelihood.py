"""The view of a likelihood at one point."""

from typing import NamedTuple

from dsgejax.report.blocks import Listing, Section, View
from dsgejax.report.tables import Rows, Table


class Evaluation(NamedTuple):
    estimated: dict[str, float]
    log_likelihood: float
    log_prior: float
    gradient: dict[str, float]


def view(point: Evaluation) -> View:
    rows = [(name, value, point.gradient[name]) for name, value in point.estimated.items()]
    content = Rows(["parameter", "value", "gradient"], rows)
    table = Table("initial_values", "Initial values", content, shown=bool(rows))
    text = f"log likelihood  {point.log_likelihood:.6f}\nlog prior       {point.log_prior:.6f}"
    return View("Likelihood", [Section("", [table, Listing(text)])])
