"""A program written for a release keeps working. Never edit a record; add one for each release.

`tests.cli.running.run` checks the released keys of each command that it runs with `--json`.
"""

import re
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = surface.releases()
# Defaults that gave wrong results. Every call still works, and naming the old value means the same.
CORRECTED = {
    "dsgejax.estimate": {"sampler='nuts'": "sampler='auto'"},
    "estimate": {"--sampler": "str, default auto"},
    "run": {"--sampler": "str, default auto"},
}


def each_released(part):
    pairs = [(key, value) for each in RELEASES.values() for key, value in each[part].items()]
    return pytest.mark.parametrize(("key", "released"), pairs, ids=[key for key, _ in pairs])


def breaks(released, today):
    """Return the arguments for which a call that was valid would fail or mean something else."""

    def split(arguments):
        star = arguments.index("*") if "*" in arguments else len(arguments)
        return [each for each in arguments[:star] if "**" not in each], set(arguments) - {"*"}

    (old_order, old), (new_order, new) = split(released), split(today)
    moved = [each for i, each in enumerate(old_order) if new_order[i : i + 1] != [each]]
    required = [each for each in new - old if "=" not in each and "*" not in each]
    return sorted({*moved, *(old - new), *required})


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (["a", "b=1", "e=0", "*", "d=3", "c=2"], []),
        (["a", "b=1", "c=2"], []),
        (["a", "*", "b=1", "c=2"], ["b=1"]),
        (["a", "b=1", "*", "c=3"], ["c=2"]),
        (["a", "b=1", "*", "c=2", "d"], ["d"]),
    ],
)
def test_only_optional_additions_are_no_break(today, broken):
    assert breaks(["a", "b=1", "*", "c=2"], today) == broken


@each_released("names")
def test_name_keeps_its_arguments_and_members(key, released):
    today = surface.describe(surface.resolve(key))
    arguments = [CORRECTED.get(key, {}).get(each, each) for each in released.get("arguments", [])]
    assert breaks(arguments, today.get("arguments", [])) == []
    for part in released.keys() - {"arguments"}:
        for member, arguments in released[part].items():
            assert member in today[part]
            assert (arguments is None) == (today[part][member] is None), member
            assert breaks(arguments or [], today[part][member] or []) == [], member


@each_released("flags")
def test_command_keeps_its_flags(key, released):
    today = surface.flags()[key]
    assert {flag: today.get(flag) for flag in released} == released | CORRECTED.get(key, {})
    assert [flag for flag in today.keys() - released.keys() if "required" in today[flag]] == []


@each_released("json")
def test_some_test_runs_the_command_with_json(key, released):
    call = re.compile(rf'"{key} (?:[^"]|"\s+f?")*--json')
    assert any(call.search(path.read_text()) for path in Path(__file__).parents[1].rglob("*.py"))
