import ast
import io
import json
import os
import sys
from pathlib import Path
from unittest import mock

import pytest

import dsgejax
from dsgejax.cli import main
from dsgejax.runs.progress import Progress
from tests.inference import autoregression as ar


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
def test_no_encoding_stops_help_errors_bars_or_json(encoding, tmp_path, monkeypatch):
    def printed(*words, status=0):
        for name in ("stdout", "stderr"):
            monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
        with (
            mock.patch.dict(os.environ, XDG_CACHE_HOME=os.devnull),
            pytest.raises(SystemExit) as stopped,
        ):
            main(list(words))
        assert stopped.value.code == status
        sys.stdout.seek(0)
        return sys.stdout.read()

    monkeypatch.chdir(tmp_path)
    Path("모형.mod").write_text(ar.TEXT)
    for command in (Path(dsgejax.__file__).parent / "cli" / "commands").glob("[a-z]*.py"):
        assert printed(command.stem.replace("_", "-"), "--help")
    assert "\\ubaa8" in printed("solve", "모형.mod")
    printed("solve", "없음.mod", status=1)
    printed("solve", "--없음", status=2)
    files = json.loads(printed("example", "hansen", "--out", "모형", "--json"))["files"]
    assert all(Path(file).exists() for file in files)
    with Progress(True).stage("모형", 2) as stage:
        stage.advance()


def test_text_files_are_never_left_to_the_systems_encoding():
    for path in Path(dsgejax.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if not isinstance(node, ast.Call):
                continue
            name = ast.unparse(node.func)
            if name.endswith((".read_text", ".write_text", ".open")) or name == "open":
                words = [each.value for each in node.args if isinstance(each, ast.Constant)]
                is_binary = name == "os.open" or any("b" in str(word) for word in words)
                is_named = any(each.arg == "encoding" for each in node.keywords)
                assert is_binary or is_named or name.endswith("host.read_text"), (path, node.lineno)
