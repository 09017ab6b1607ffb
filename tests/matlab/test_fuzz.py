"""No program gives a traceback, or a warning of NumPy's."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsgejax.errors import DsgeError
from dsgejax.matlab.functions import FUNCTIONS
from dsgejax.matlab.host import Host
from dsgejax.matlab.interpreter import Interpreter
from dsgejax.matlab.limits import Limits
from dsgejax.matlab.lines import read_lines
from dsgejax.matlab.text import Text
from dsgejax.matlab.values import BINARY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

START = "m = [1 2; 3 4]; v = 1:3; t = 'ab'; c = {1, 'a'}; s.f = v;\n"
ATOMS = "m v t c s s.f u 0 1 -1 2.5 1e99 NaN Inf [] {} '' true end :"
WORDS = """if elseif else end for while switch case otherwise try catch function break continue
    return eval clear global error exist load ... %{ %} ++ += 'omitnan'"""
FORMS = ["[{} {}]", "[{}; {}]", "{{{}, {}}}", "{}({})", "{}{{{}}}", "m({}, {})", "({}:{})'"]
FORMS += [f"({{}} {operator} {{}})" for operator in [*BINARY, "&&"]]
STATEMENTS = ["y = {};", "m({}) = {};", "u({}, :) = {};", "[a, b] = {};", "s.f({}) = {};"]
STATEMENTS += ["for i = {}, y = i; end", "switch {}\ncase {}\nend", "if {}, end", "clear({})"]


def filled(forms, parts):
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


def compound(parts):
    arguments = st.lists(parts, max_size=3).map(", ".join)
    return filled(FORMS, parts) | st.builds(
        "{}({})".format, st.sampled_from([*FUNCTIONS]), arguments
    )


expressions = st.recursive(st.sampled_from(ATOMS.split()), compound, max_leaves=5)
pieces = st.sampled_from([*"()[]{}'\",;:=\n .+-*/^~@\\é٣", *ATOMS.split(), *WORDS.split()])
statements = filled(STATEMENTS, expressions) | st.lists(pieces, max_size=12).map(" ".join)


@settings(max_examples=400)
@given(st.lists(statements, max_size=6))
def test_only_dsge_errors_escape(lines):
    host = Host(Path(__file__).parent / "absent", Limits(2_000, 50, 1_000, 1_000))
    with contextlib.suppress(DsgeError):
        Interpreter(host).run(read_lines(Text(START + "\n".join(lines), "fuzz.m")))
