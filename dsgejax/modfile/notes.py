"""Notes on lines of a file that do not have the effect that their author may expect."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from dsgejax.errors import Location, listing
from dsgejax.model.definition import Assignment
from dsgejax.modfile.expressions import names_in
from dsgejax.modfile.shocks import Amount

Assigned = Mapping[str, tuple[Location, set[str]]]  # where, and from which parameters

_WRITES_DATA = re.compile(r"(?:datatomfile|save|dynasave|csvwrite|xlswrite)\b")


def stale(assigned: Assigned, names: Collection[str], changing: Collection[str]) -> dict[str, str]:
    """Return those of `names` that were computed from any of `changing`, each with which."""
    users = defaultdict(list)
    for name, (_, inputs) in assigned.items():
        for each in inputs if name not in changing else ():
            users[each].append(name)
    sources: dict[str, list[str]] = defaultdict(list)
    for source in sorted(changing):
        reached, waiting = set(), [source]
        while waiting:
            new = [name for name in users[waiting.pop()] if name not in reached]
            reached.update(new)
            waiting += new
        for name in reached:
            sources[name].append(source)
    return {name: listing(sources[name]) for name in assigned if name in names and name in sources}


def overwritten(lines: Sequence[Assignment], given: Collection[str]) -> Iterator[str]:
    """Say which of the `given` parameters `steady_state_model` assigns before it reads them."""
    seen: set[str] = set()
    for line in lines:
        seen |= names_in(line.value)
        if line.name in given and line.name not in seen:
            yield (
                f"{line.location}: steady_state_model sets '{line.name}', so setting or estimating "
                "it has no effect. Choose a parameter that this line reads."
            )
        seen.add(line.name)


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
                "Give them with --data: `dsgejax run` writes what stoch_simul simulates to "
                "tables/stoch_simul_simulation.csv."
            )
            return
