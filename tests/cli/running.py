import json
import os
import shlex
from unittest import mock

import pytest

from dsgejax.cli import main
from tests.released.surface import releases


def run(command, capsys, status=0):
    """Run a command in this process, and return what it printed."""
    with (
        mock.patch.dict(os.environ, XDG_CACHE_HOME=os.devnull),
        pytest.raises(SystemExit) as stopped,
    ):
        main(shlex.split(command))
    printed = capsys.readouterr()
    assert stopped.value.code == status, printed.err
    name, *words = shlex.split(command) or [""]
    if "--json" in words and not status:
        released = {key for each in releases().values() for key in each["json"].get(name, ())}
        assert released <= json.loads(printed.out).keys()
    return printed
