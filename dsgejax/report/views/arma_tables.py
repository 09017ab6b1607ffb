"""Small tables of a result, as the command and the report show them."""

import pandas as pd

from dsgejax.methods.arma.criteria import CRITERIA
from dsgejax.methods.arma.result import ArmaResult


def likeliest_orders(result: ArmaResult) -> pd.DataFrame:
    table = result.order_table(8 if len(result.processes) == 1 else 3)
    labels = [f"{name} ({p}, {q})" for name, p, q in table.index]
    return table.set_axis(pd.Index(labels, name="order"))


def at_modal_order(result: ArmaResult, process: str) -> pd.DataFrame:
    """Return the process's coefficients and scale, given its modal order."""
    table = result.summary({process: result.modal_order(process)})
    scale = result.posterior.scales[result.labels.index(process)]
    return table.loc[[*table.index[len(result.names) :], scale]]


def choices(result: ArmaResult, criteria: pd.DataFrame) -> pd.DataFrame:
    """Return the order that each rule chooses, with its posterior probability."""
    chosen = {"posterior mode": result.modal_order()}
    chosen |= {label: criteria[name].idxmin() for name, label in CRITERIA.items()}
    probabilities = result.order_probabilities()
    rows = {rule: (int(p), int(q), probabilities.loc[p, q]) for rule, (p, q) in chosen.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["p", "q", "probability"])
    return table.rename_axis("rule")
