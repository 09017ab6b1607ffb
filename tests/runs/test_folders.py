import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from dsgejax import DsgeError
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.folders import Folder, run_into
from dsgejax.runs.netcdf import Store, as_attributes

STORE = Store("sum.nc", 1, xr.DataTree, xr.DataTree.to_dataset)


def add_up(folder, computed, seed=0, stop_at=None, store=STORE):
    def term(number):
        if number == stop_at:
            raise KeyboardInterrupt
        computed.append(number)
        return seed + number

    def compute(context):
        terms = [context.checkpoints.remember(str(i), lambda i=i: term(i), int) for i in range(3)]
        return xr.Dataset({"sum": sum(terms)}, attrs=as_attributes(settings=context.settings))

    return int(run_into(folder, {"seed": seed}, compute, store)["sum"])


def test_an_interrupted_run_goes_on_and_a_finished_one_is_read(tmp_path):
    computed = []
    with pytest.raises(KeyboardInterrupt):
        add_up(Folder(tmp_path), computed, stop_at=2)
    with pytest.raises(DsgeError, match="unfinished run"):
        add_up(Folder(tmp_path), computed)
    for _ in ("interrupted", "finished"):
        with pytest.raises(DsgeError, match=r"differs in seed \(it was 0\)"):
            add_up(Folder(tmp_path, resume=True), computed, seed=1)
        assert add_up(Folder(tmp_path, resume=True), computed) == 3
    assert computed == [0, 1, 2]
    assert [path.name for path in tmp_path.iterdir()] == ["sum.nc"]
    assert json.loads(STORE.load(tmp_path).attrs["settings"]).keys() == {"seed", "seconds"}


@pytest.mark.parametrize("store", [STORE, replace(STORE, grows=True)])
def test_a_result_is_replaced_only_on_request_and_only_by_a_whole_one(tmp_path, store):
    add_up(Folder(tmp_path), [], store=store)
    with pytest.raises(DsgeError, match="already holds a result"):
        add_up(Folder(tmp_path), [], store=store)
    with pytest.raises(KeyboardInterrupt):
        add_up(Folder(tmp_path, overwrite=True), [], seed=1, stop_at=1, store=store)
    assert store.load(tmp_path)["sum"] == 3
    assert add_up(Folder(tmp_path, resume=True), [], seed=1, store=store) == 6


class State(NamedTuple):
    position: float
    step: float


class Reordered(NamedTuple):
    step: float
    position: float


def test_a_piece_of_another_layout_is_computed_again_and_not_misread(tmp_path):
    pieces = Checkpoints(tmp_path)
    pieces.write("chain", State(position=1.0, step=2.0))
    assert pieces.read("chain", lambda: State(0, 0)) == (1, 2)
    assert pieces.read("chain", lambda: Reordered(0, 0)) is None
    assert pieces.within("other").read("chain", lambda: State(0, 0)) is None
    np.savez(tmp_path / "piece_chain.npz", 1.0, 2.0)  # leaves without their names
    assert pieces.remember("chain", lambda: State(3, 4), lambda: State(0, 0)) == (3, 4)
