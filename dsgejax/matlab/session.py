"""What the workspaces of one run share: global variables, functions, and the calls under way."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING

from dsgejax.matlab.definitions import Definition, read_function
from dsgejax.matlab.host import Host
from dsgejax.matlab.limits import CALL_DEPTH, not_interpreted
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Value

if TYPE_CHECKING:
    from dsgejax.matlab.workspace import Workspace

Variables = dict[str, Value]


class Session:
    """`run` follows a function's statements in a workspace. `frames` starts with the base one.

    A workspace holds its own copy of each global that it declares. Copies are exchanged with
    `globals` whenever control passes to another workspace.
    """

    def __init__(self, host: Host, run: Callable[["Workspace"], None]) -> None:
        self.host, self._run = host, run
        self.globals: Variables = {}
        self.frames: list[Workspace] = []
        self._found: dict[tuple[object, ...], Definition | None] = {}

    def find(self, name: str) -> Definition | None:
        """Return the function in the file of that name, if there is one."""
        files, limit = self.host.files, self.host.budget.limits.tokens
        if (key := (name, *files.folders)) not in self._found:
            self.host.budget.spend(len(key), self.host.budget.span)
            path = files.find(f"{name}.m")
            self._found[key] = read_function(files.read(path), str(path), limit) if path else None
        return self._found[key]

    def call(
        self, definition: Definition, span: Span, arguments: Sequence[Value], wanted: int
    ) -> list[Value]:
        """Return the outputs of a function, of which the caller takes `wanted`."""
        if len(self.frames) > CALL_DEPTH:
            raise not_interpreted(span, f"functions call each other more than {CALL_DEPTH} deep")
        budget, around = self.host.budget, self._around(definition)
        frame = self.frames[-1].for_call(definition, len(arguments), wanted)
        own = {*definition.inputs, *definition.outputs}
        shared = {k: v for k, v in around.variables.items() if k not in own} if around else {}
        frame.variables = shared | definition.bind(arguments)
        budget.spend(5, span, len(frame.variables))
        outermost = len(self.frames) == 1
        self._publish()
        self.frames.append(frame)
        try:
            with budget.at_most(self.host.call_steps(), span) if outermost else nullcontext():
                self._run(frame)
        finally:
            self._publish()
            self.frames.pop()
            self._subscribe()
        if around:
            around.variables |= {k: v for k, v in frame.variables.items() if k not in own}
        return definition.results(frame.variables)

    def _around(self, definition: Definition) -> "Workspace | None":
        """Return the workspace of the function in which a nested one is written."""
        if definition.parent is None:
            return None
        for frame in reversed(self.frames):
            if frame.definition and frame.definition.body is definition.parent.body:
                return frame
        raise ValueError(f"'{definition.name}' is called after the function around it has ended")

    def shared(self, name: str) -> Value | None:
        """Return a global variable."""
        self._publish()
        return self.globals.get(name)

    def share(self, name: str, value: Value) -> None:
        """Set a global variable."""
        self._publish()
        self.globals[name] = value
        self._subscribe()

    def _publish(self) -> None:
        top = self.frames[-1]
        self.globals |= {name: top.variables[name] for name in top.globals & top.variables.keys()}

    def _subscribe(self) -> None:
        top = self.frames[-1]
        top.variables |= {name: self.globals[name] for name in top.globals & self.globals.keys()}

    def snapshot(self) -> list[Variables]:
        """Return all variables as they are now. No value is ever changed in place."""
        self._publish()
        every = [self.globals, *(frame.variables for frame in self.frames)]
        self.host.budget.spend(1, self.host.budget.span, sum(map(len, every)))
        return [*map(dict, every)]

    def restore(self, snapshot: list[Variables]) -> None:
        self.globals, *variables = map(dict, snapshot)
        for frame, own in zip(self.frames, variables, strict=True):
            frame.variables = own
