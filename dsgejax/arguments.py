"""Checking the whole numbers among a user's arguments."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from dsgejax.errors import DsgeError


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as Python's own integer, which JSON can hold, or say why it is none."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) < 2**63:
        return int(value)
    shown = repr(value) if isinstance(value, str) else value
    raise DsgeError(f"{name} is {shown}.", f"Give a whole number from {least} up.")


def require_whole_numbers(settings: Any, least: Mapping[str, int]) -> None:
    """Check these fields of a frozen dataclass. One whose default is None may stay so."""
    for name, smallest in least.items():
        value = getattr(settings, name)
        if value is not None or getattr(type(settings), name) is not None:
            object.__setattr__(settings, name, whole_number(name, value, smallest))
