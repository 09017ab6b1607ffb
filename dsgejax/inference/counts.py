"""Checking the whole numbers among a user's arguments."""

from numbers import Integral

from dsgejax.errors import DsgeError


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as Python's own integer, which JSON can hold, or say why it is none."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) < 2**63:
        return int(value)
    shown = repr(value) if isinstance(value, str) else value
    raise DsgeError(f"{name} is {shown}.", f"Give a whole number from {least} up.")
