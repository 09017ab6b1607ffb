"""Each failure names its cause and its line."""

import pytest

from dsgejax import DsgeError
from dsgejax.status import Status

HEAD = "var x y; varexo e u; parameters a b; a = 0.5;\nmodel;\n"  # equations start on line 3
CASES = {
    "unassigned": ("x = a*x(-1) + e;\ny = b*x + u;\nend;", 4, ["'b'", "no value"]),
    "unassigned in the block": (
        "x = a + e;\ny = x + u;\nend;\nsteady_state_model;\nx = b;\ny = x;\nend;",
        7,
        ["'b'", "no value"],
    ),
    "undefined in the block": (
        "x = a + e;\ny = x + u;\nend;\nsteady_state_model;\nt = log(a - 1);\nx = t;\ny = x;\nend;",
        7,
        ["'t'", "log(-0.5), where a = 0.5"],
    ),
    "wrong block": (
        "x = a + e;\ny = x + u;\nend;\nsteady_state_model;\nx = a;\ny = 2;\nend;",
        4,
        ["equation 2 (line 4): 1.5"],
    ),
    "no root": ("x = e;\ny^2 + a = u;\nend;", 4, ["No steady state", "equation 2 (line 4): 0.5"]),
    "undefined everywhere": ("x = e;\ny = log(x - 1) + u;\nend;", 4, ["log(-1), where x = 0"]),
    "drift": ("x = a*x(-1) + u;\ny = y(-1) + a + e;\nend;", 4, ["unit root with drift in y"]),
    "infinite slope": ("x = e;\ny = sqrt(x) + u;\nend;", 4, ["with respect to x", "x = 0"]),
    "redundant": ("x + y = e + u;\n2*x + 2*y = 2*e;\nend;", None, ["equation 2 (line 4)", "x, y"]),
    "explosive": ("x = 1.5*x(-1) + e;\ny = u;\nend;", None, ["explosive", "1.5"]),
    "indeterminate": ("x = 4*x(+1) + e;\ny = u;\nend;", None, ["indeterminate", "0.25"]),
}


@pytest.mark.parametrize("case", CASES)
def test_failures_are_explained(load, case):
    text, line, phrases = CASES[case]
    with pytest.raises(DsgeError) as caught:
        load(HEAD + text).solve()
    assert caught.value.location.line == line
    for phrase in phrases:
        assert phrase in str(caught.value)


def test_failures_of_later_stages_are_explained(load):
    model = load(HEAD + "x = a*x(-1) + e;\ny = 1 + u;\nend;")
    assert "moves x." in str(model.explain(Status.NOT_STATIONARY, {"a": 1}))
    assert "It has x = 0." in str(model.explain(Status.NOT_POSITIVE_FOR_LOGS))
    with pytest.raises(DsgeError, match="corr e, u = 2"):
        model.solve({"corr e, u": 2})
