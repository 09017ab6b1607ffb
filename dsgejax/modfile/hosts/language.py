"""What a model file adds to MATLAB: Dynare's functions, and the expressions of its statements."""

import re
from typing import Any

from lark import Tree

from dsgejax.errors import did_you_mean
from dsgejax.matlab.commands import HARMLESS, WORDS
from dsgejax.matlab.limits import Unknown
from dsgejax.matlab.lines import Line
from dsgejax.matlab.syntax import UNSUPPORTED, Node
from dsgejax.matlab.text import excerpt
from dsgejax.modfile import keywords
from dsgejax.modfile.expressions import FUNCTIONS, number

CHANGES_MODEL = re.compile(
    r"\b(?:set_param_value|set_shock_stderr_value|set_parameters|set_all_parameters)\b"
    r"|\bM_\.(?:params|Sigma_e|H)\b *(?:\([^=\n;]{0,200}\) *)?=(?!=)"
)
# Dynare's functions that may stand without parentheses and leave the model as it is.
REPORTING = keywords.words(
    """check collect_latex_files dynare_config dynare_version generate_trace_plots model_diagnostics
    model_info print_bytecode_dynamic_model print_bytecode_static_model prior resid
    send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace
    send_irfs_to_workspace set_dynare_seed skipline steady write_latex_definitions
    write_latex_parameter_table write_latex_prior_table"""
)


def spelling(function: str) -> str:
    """Return the name under which a function is known. Dynare's may be written in any case."""
    return function.lower() if function.lower() in (*FUNCTIONS, "inf", "nan") else function


def as_matlab(tree: Tree[Any]) -> Node:
    """Return an expression of dynare.lark as one of MATLAB, which is what Dynare makes of it."""
    parts = [as_matlab(part) if isinstance(part, Tree) else str(part) for part in tree.children]
    match tree.data, parts:
        case "number", [str(numeral)]:
            return Node("value", [number(numeral)])
        case "string", [str(quoted)]:
            return Node("value", [quoted[1:-1]])
        case "field", [base, name]:
            return Node("field", [base, Node("value", [name])])
        case "index", [base, *arguments]:
            return Node("index", [base, arguments])
        case (("name" | "unary" | "chain"), _):
            return Node(str(tree.data), parts)
    return UNSUPPORTED


def unknown_command(line: Line) -> Unknown | None:
    """Return the fault of a line that may be a missing script or a mistyped Dynare statement."""
    name, span = line.first_word, line.span
    has_options = re.match(r"\w+ ?\( ?\w+ ?=(?!=)", span.code)
    is_known = name in HARMLESS or name in REPORTING
    if not name[:1].isalpha() or is_known or not (has_options or WORDS.fullmatch(span.code)):
        return None
    if name in keywords.KEYWORDS:
        cause = f"This {name} statement follows MATLAB code on its line, so it counts as MATLAB."
        return Unknown(cause, "Start it on a new line.", span.at())
    hint = did_you_mean(name, keywords.KEYWORDS)
    if has_options and not hint:
        return None
    return Unknown(
        f"'{excerpt(name)}' is neither a keyword of Dynare nor a MATLAB script that can be found, "
        "so its effect on the model is not known.",
        f"{hint}If it is a script, put it beside the model file. If the model does not need it, "
        "remove the line.",
        span.at(),
    )
