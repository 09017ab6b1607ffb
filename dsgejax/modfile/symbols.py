"""The declared names: what each is, and how it is shown."""

from enum import Enum
from typing import Any

from lark import Token

from dsgejax.errors import DsgeError, Location, did_you_mean
from dsgejax.model.definition import Label
from dsgejax.modfile.syntax import Span


class Kind(Enum):
    """What a name stands for, as a message puts it."""

    VARIABLE = "an endogenous variable"
    SHOCK = "a shock"
    DETERMINISTIC = "a deterministic exogenous variable"
    PARAMETER = "a parameter"
    TREND = "a trend variable"


KIND_OF_KEYWORD = {
    "var": Kind.VARIABLE,
    "varexo": Kind.SHOCK,
    "varexo_det": Kind.DETERMINISTIC,
    "parameters": Kind.PARAMETER,
    "trend_var": Kind.TREND,
    "log_trend_var": Kind.TREND,
}


class Symbols:
    """The names of a file, in the order of their declaration."""

    def __init__(self) -> None:
        self.kinds: dict[str, Kind] = {}
        self.locations: dict[str, Location] = {}
        self.labels: dict[str, Label] = {}

    def __contains__(self, name: object) -> bool:
        return name in self.kinds

    def of(self, kind: Kind) -> tuple[str, ...]:
        """Return the names of one kind."""
        return tuple(name for name, its_kind in self.kinds.items() if its_kind is kind)

    def declare(
        self, name: str, kind: Kind, location: Location, label: Label | None = None
    ) -> None:
        """Add a name. Dynare lets a name be declared again as the same kind."""
        if self.kinds.setdefault(name, kind) is not kind:
            raise DsgeError(
                f"'{name}' is declared as {kind.value}, but is already {self.kinds[name].value} "
                f"(line {self.locations[name].line}).",
                "Remove or rename one of the two.",
                location,
            )
        self.locations.setdefault(name, location)
        if label and label != Label():
            self.labels.setdefault(name, label)

    def require(self, token: Token, span: Span, *kinds: Kind) -> str:
        """Return the name `token`, which must be of one of `kinds`."""
        name = str(token)
        if name not in self.kinds:
            raise self.undeclared(token, span)
        if self.kinds[name] not in kinds:
            wanted = " or ".join(kind.value for kind in kinds)
            raise span.error(
                f"'{name}' is {self.kinds[name].value}, but {wanted} is needed here.",
                f"Check the name, and its declaration on line {self.locations[name].line}.",
                token,
            )
        return name

    def undeclared(self, token: Token, span: Span) -> DsgeError:
        """Return the error for a name that has not been declared."""
        return span.error(
            f"'{token}' is not declared.",
            f"{did_you_mean(token, self.kinds)}Declare each name with var, varexo or parameters "
            "before it is used.",
            token,
        )


def read_tags(tags: Any) -> dict[str, str]:
    """Return the `name='value'` pairs of an equation or a declaration."""
    pairs = (tag.children for tag in tags.children) if tags else ()
    return {str(name): _unquoted(value) for name, value in pairs}


def _unquoted(value: Token | None) -> str:
    if value is None:
        return ""
    return value[1:-1] if value.type == "STRING" else str(value)
