from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

from dsgejax import DsgeError
from dsgejax.runs.folders import Folder, run_into
from dsgejax.studies.batch import STORE
from dsgejax.studies.estimators import to_records
from dsgejax.studies.plan import Plan
from dsgejax.studies.running import connect


@dataclass
class Squares:
    breaks_at: int | None = None
    calls: list = field(default_factory=list)

    def __call__(self, numbers):
        if self.breaks_at in numbers:
            raise MemoryError
        self.calls.append(numbers.start)
        return to_records({"square": np.array(numbers) ** 2})


def squares(job, folder, count=10, chunk_size=3, **flags):
    def compute(context):
        (piece,) = Plan().run([job], count, chunk_size, context.checkpoints)
        return xr.Dataset({"square": ("member", piece.members["square"])})

    return run_into(Folder(folder, **flags), {"seed": 0}, compute, STORE)["square"].values.tolist()


def test_resuming_runs_only_what_is_missing_or_damaged_in_the_first_runs_chunks(tmp_path):
    with pytest.raises(MemoryError):
        squares(first := Squares(breaks_at=9), tmp_path)
    with pytest.raises(DsgeError, match="unfinished run"):
        squares(Squares(), tmp_path)
    (tmp_path / "chunks" / "piece_0_0_3.npz").write_bytes(b"cut off")
    assert squares(again := Squares(), tmp_path, chunk_size=5, resume=True) == [
        i**2 for i in range(10)
    ]
    assert set(again.calls) == {0, 3, 6, 9} - set(first.calls) | {0}


def test_a_finished_run_can_be_extended(tmp_path):
    squares(Squares(), tmp_path, count=6)
    assert squares(more := Squares(), tmp_path, count=9, resume=True) == [i**2 for i in range(9)]
    assert more.calls == [6]


@pytest.mark.parametrize(
    ("workers", "scheduler", "message"), [(2, "tcp://127.0.0.1:1", "not both"), (0, None, "is 0")]
)
def test_impossible_clusters_are_refused_before_connecting(workers, scheduler, message):
    with pytest.raises(DsgeError, match=message), connect(workers, scheduler):
        pass
