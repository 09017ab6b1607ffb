"""The view of a comparison of models."""

from typing import NamedTuple

import pandas as pd

from dsgejax.report.blocks import Section, View
from dsgejax.report.tables import Table

_HEADER = ["value", "std. error", "log Bayes factor", "its error", "probability"]


class Comparison(NamedTuple):
    table: pd.DataFrame  # from `compare`
    as_dynare: bool
    predictive: bool


def view(comparison: Comparison) -> View:
    table, as_dynare, predictive = comparison
    convention = "as Dynare gives it" if as_dynare else "corrected for the prior's lost mass"
    kind = "Log predictive likelihood" if predictive else f"Log marginal likelihood, {convention}"
    caption, formats = f"{kind} ({table.attrs['method']})", dict.fromkeys(_HEADER[:-1], ".2f")
    shown = Table("comparison", caption, table.set_axis(_HEADER, axis=1), formats)
    return View("Comparison of models", [Section("", [shown])])
