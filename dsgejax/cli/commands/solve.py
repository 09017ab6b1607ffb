"""`dsgejax solve`."""

from typing import Annotated

from typer import Option

from dsgejax.cli.compiler import default_flag
from dsgejax.cli.options import Json, ModelOptions
from dsgejax.cli.output import Output


def solve(
    source: ModelOptions,
    irf: Annotated[
        int, Option(metavar="N", min=0, max=100_000, help="Periods of impulse responses.")
    ] = 0,
    unit_shocks: Annotated[
        bool,
        Option("--unit-shocks", help="Shocks of size one, not orthogonalised standard deviations."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Solve a model to first order. Give its steady state and impulse responses."""
    # The solver runs once, so compiling it quickly matters more than compiling it well.
    default_flag("xla_backend_optimization_level", "0")
    import jax
    import numpy as np

    from dsgejax.model.sunspots import SunspotModel

    model = source.load_calibrated()
    solution = jax.device_get(model.solve())
    count = len(model.variables)
    # Stepping in NumPy takes less time than compiling a loop.
    paths = np.empty((irf, count, len(model.shocks)))
    response = solution.impact if unit_shocks else solution.impact @ solution.shock_factor
    for horizon in range(irf):
        paths[horizon] = response[:count]
        response = solution.transition @ response[list(solution.states)]

    output = Output(as_json)
    steady_state = dict(zip(model.variables, solution.steady_state[:count].tolist(), strict=True))
    if isinstance(model, SunspotModel) and (degree := int(model.degree_at(np.zeros(0), ()))):
        output.line(
            f"{model.name} is indeterminate of degree {degree}; this is a sunspot solution."
        )
    else:
        output.line(f"{model.name} has a unique stable solution.")
    output.table("Steady state", ["variable", "value"], steady_state.items())
    responses = dict(zip(model.shocks, paths.transpose(2, 1, 0), strict=True))
    for shock, rows in responses.items() if irf and not as_json else ():
        rounded = np.where(np.abs(rows) < 1e-11 * np.abs(rows).max(), 0.0, rows)
        output.table(
            f"Responses to {shock}",
            ["variable", *map(str, range(irf))],
            ([name, *row] for name, row in zip(model.variables, rounded.tolist(), strict=True)),
        )
    output.json(
        {
            "variables": model.variables,
            "shocks": model.shocks,
            "parameters": dict(zip(model.parameters, solution.parameters.tolist(), strict=True)),
            "steady_state": steady_state,
            "shock_covariance": solution.shock_covariance,
            "irf": {
                shock: dict(zip(model.variables, rows, strict=True))
                for shock, rows in responses.items()
            },
        }
    )
