"""Notes on lines of a file that do not have the effect that their author may expect."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from dsgejax.errors import Location
from dsgejax.model.definition import Assignment
from dsgejax.modfile.expressions import names_in
from dsgejax.modfile.shocks import Amount

_WRITES_DATA = re.compile(r"(?:datatomfile|save|dynasave|csvwrite|xlswrite)\b")


def overwritten(lines: Sequence[Assignment]) -> dict[str, str]:
    """Return a note for each name that `steady_state_model` assigns before it reads it."""
    seen: set[str] = set()
    notes = {}
    for line in lines:
        seen |= names_in(line.value)
        if line.name not in seen:
            notes[line.name] = (
                f"{line.location}: steady_state_model sets '{line.name}', so setting or estimating "
                "it has no effect. Choose a parameter that this line reads."
            )
        seen.add(line.name)
    return notes


def unused(name: str, location: Location) -> str:
    return (
        f"{location}: nothing in the model uses '{name}', so setting or estimating it has no "
        "effect. Check that it is the parameter that the equations or the shocks block name."
    )


def differences(before: Mapping[str, Amount], after: Mapping[str, Amount]) -> list[str]:
    """Return the names whose values differ, with NaN equal to itself."""
    return [name for name in {**before, **after} if repr(before.get(name)) != repr(after.get(name))]


def unwritten_data(
    datafile: Path | None, passed_over: Collection[tuple[Location, str]]
) -> Iterator[str]:
    """Say so if the file estimates on data that it would first have saved itself."""
    if datafile is None or any(os.path.isfile(f"{datafile}{end}") for end in ("", ".m", ".mat")):
        return
    for location, code in passed_over:
        if _WRITES_DATA.match(code) and re.search(rf"\b{re.escape(datafile.stem)}\b", code):
            yield (
                f"{location}: this line would save the data for estimation, but is passed over. "
                "`dsgejax run` hands them to the estimation. Otherwise give them with --data: "
                "it writes what stoch_simul simulates to tables/stoch_simul_simulation.csv."
            )
            return
