"""Views for people and JSON for programs."""

import json
import math
import sys
from collections.abc import Collection, Mapping
from typing import Any

from dsgejax.report.blocks import View, brief
from dsgejax.report.terminal import paragraphs


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    print(message, file=sys.stderr)


class Output:
    """Prints results: tables to standard output, or with `as_json` to standard error."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._stream = sys.stderr if as_json else sys.stdout

    def line(self, text: str) -> None:
        # A Greek letter that the stream cannot hold must not cost the user the rest.
        encoding = self._stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=self._stream)

    def show(self, view: View, *, in_full: bool = False, warned: Collection[str] = ()) -> None:
        """Print a view's summary. Its warnings go to standard error, unless `warned` of before."""
        for text, is_alarm in paragraphs(view if in_full else brief(view)):
            if not is_alarm:
                self.line(f"{text}\n")
            elif text.removeprefix("Warning: ") not in warned:
                note(text)

    def json(self, content: Mapping[str, Any]) -> None:
        """Print `content` if JSON was asked for. NaN and infinities become null."""
        if self._as_json:
            print(json.dumps(_plain(content), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):  # a DataFrame
        value = value.to_dict("index")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
