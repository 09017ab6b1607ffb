import errno
import random
import shutil
import struct
import subprocess
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from dsgejax import DsgeError
from dsgejax.files import atomic_write, matlab, read_mat, read_text

MATRIX = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_any_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    text = "// Galí – 5 €\nvar y;\n"
    (tmp_path / "a").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a", max_bytes=999) == text


@pytest.mark.parametrize(
    "name, words",
    [
        ("modle.mod", "Did you mean 'model.mod'"),
        (".", "a folder"),
        ("big", "limit"),
        ("b", "binary"),
    ],
)
def test_what_is_not_a_text_file_is_named(tmp_path, name, words):
    for file, content in {"model.mod": b"", "big": b"x" * 300, "b": bytes(range(200))}.items():
        (tmp_path / file).write_bytes(content)
    with pytest.raises(DsgeError, match=words):
        read_text(tmp_path / name, max_bytes=256)


def save(path, **options):
    cells = np.array(["rho", "e_a"], object)
    variables = {"m": MATRIX, "i": np.int16(3), "t": "text", "c": cells, "s": {"f": MATRIX}}
    scipy.io.savemat(path, variables, **options)


def check(variables):
    np.testing.assert_array_equal(variables["m"], MATRIX)
    np.testing.assert_array_equal(variables["s.f"], MATRIX)
    assert variables["t"].tolist() == ["text"]
    assert [cell.item() for cell in variables["c"].flat] == ["rho", "e_a"]


@pytest.mark.parametrize("compressed", [False, True])
def test_level_5(tmp_path, compressed):
    save(tmp_path / "a.mat", do_compression=compressed)
    check(variables := read_mat(tmp_path / "a.mat"))
    assert (variables["i"].dtype, variables["i"].tolist()) == (float, [[3]])


def test_level_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"m": MATRIX, "t": "text"}, format="4")
    variables = read_mat(tmp_path / "a.mat")
    assert (variables["m"].tolist(), variables["t"].tolist()) == (MATRIX.tolist(), ["text"])


def test_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:

        def text(name, letters):
            file[name] = np.array([[ord(letter)] for letter in letters], "u2")
            file[name].attrs["MATLAB_class"] = np.bytes_("char")
            return file[name].ref

        file["m"], file["s/f"] = MATRIX.T, MATRIX.T
        text("t", "text")
        file["c"] = np.array([[text("#refs#/a", "rho"), text("#refs#/b", "e_a")]], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    check(read_mat(tmp_path / "a.mat"))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_files_saved_by_octave(tmp_path):
    formats = ["-text", "-v6", "-v7"]
    script = "m = [0 1 2; 3 4 5]; s.f = m; t = 'text'; c = {'rho'; 'e_a'};"
    script += "".join(f"save {option} a{option}.mat;" for option in formats)
    subprocess.run(["octave-cli", "--eval", script], cwd=tmp_path, check=True)
    for option in formats:
        check(read_mat(tmp_path / f"a{option}.mat"))


def test_a_damaged_mat_file_is_read_or_refused(tmp_path):
    path, generator, refused = tmp_path / "a.mat", random.Random(0), 0
    save(path)
    content = path.read_bytes()
    for _ in range(500):
        damaged = bytearray(content[: generator.choice([None, generator.randrange(130, 600)])])
        for _ in range(3):
            damaged[generator.randrange(128, len(damaged))] = generator.randrange(256)
        path.write_bytes(damaged)
        try:
            read_mat(path)
        except DsgeError:
            refused += 1
    assert 100 < refused < 500


def test_expansion_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_BYTES", 10_000)
    body = zlib.compress(bytes(1_000_000))
    (tmp_path / "a.mat").write_bytes(
        b" " * 124 + b"\0\1IM" + struct.pack("<II", 15, len(body)) + body
    )
    with pytest.raises(DsgeError, match="expands to more than"):
        read_mat(tmp_path / "a.mat")


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "new" / "a.txt"
    with atomic_write(path) as temporary:
        temporary.write_text("old")
    with pytest.raises(DsgeError, match="disk is full"), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "")
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("a.txt", "old")]
