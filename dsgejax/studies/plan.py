"""On what and in what pieces a batch runs, and its results as a labelled data set."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dsgejax.arguments import whole
from dsgejax.errors import DsgeError
from dsgejax.likelihood.kalman import KalmanLikelihood
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.status import Status
from dsgejax.studies.devices import Capacity, capacity
from dsgejax.studies.estimators import Outcome
from dsgejax.studies.running import Job, Piece, run_jobs, watching
from dsgejax.studies.workers import Workers

OUTCOMES = tuple(outcome.name.lower() for outcome in Outcome)
TROUBLES = ("missed a mode", "often diverged")
_OFTEN = 0.05

# With several batches in a chunk, the members that need more draws can fill a batch together.
_BATCHES_IN_A_CHUNK = 4
_DIMENSIONS = {
    "draws": ("draw", "parameter"),
    "existence": ("shock",),
    "orders": ("process", "p", "q"),
}


@dataclass(frozen=True)
class Plan:
    """The settings that change how long a batch takes, but not its results."""

    client: Any = None
    progress: bool | None = None
    batch_size: int | None = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        for name in ("batch_size", "chunk_size"):
            if (value := getattr(self, name)) is not None:
                whole(value, name)
        if not (isinstance(self.client, Workers | None) or hasattr(self.client, "submit")):
            cause = f"client is {type(self.client).__name__}, not a Dask client."
            raise DsgeError(cause, "Pass dask.distributed.Client(address).")

    def sizes(self, likelihood: KalmanLikelihood, lanes: int, count: int) -> tuple[int, int]:
        """Return the members in a batch and in a chunk, if each of `count` takes `lanes`."""
        room = self._capacity(likelihood)
        share = math.ceil(count / room.chunks / room.devices)
        batch = self.batch_size or min(max(room.lanes // lanes, 1), share)
        batches = min(_BATCHES_IN_A_CHUNK, math.ceil(share / batch))
        chunk = self.chunk_size or batch * room.devices * batches
        return min(batch, math.ceil(chunk / room.devices)), chunk

    def _capacity(self, likelihood: KalmanLikelihood) -> Capacity:
        if self.client is None:
            return capacity(likelihood)
        if isinstance(self.client, Workers):
            return self.client.call(capacity, likelihood)._replace(chunks=len(self.client))
        with watching(self.client):
            room = self.client.submit(capacity, likelihood, pure=False).result()
        return room._replace(chunks=max(sum(self.client.nthreads().values()), 1))

    def run(
        self, jobs: Sequence[Job], count: int, chunk_size: int, checkpoints: Checkpoints
    ) -> list[Piece]:
        # A run that is resumed on other hardware must cut its chunks where the first did.
        chunk_size = int(checkpoints.remember("size", lambda: chunk_size, like=lambda: 0))
        with Progress(self.progress).stage("Estimating") as stage:
            stage.bars.speed_estimate_period = math.inf  # chunks may be minutes apart
            return run_jobs(jobs, count, chunk_size, checkpoints, stage, self.client)


def digest(*parts: object) -> str:
    """Return a hash of plain data and arrays."""
    total = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        total.update(np.asarray(part).tobytes() if is_array else repr(part).encode())
    return total.hexdigest()


def labelled(piece: Piece, dimension: str, names: Sequence[str]) -> xr.Dataset:
    """Return a job's records along `dimension`, with outcomes and their reasons in words."""
    records = piece.members
    variables = {
        name: (
            (dimension, *_DIMENSIONS.get(name, ("parameter",))[: records[name].ndim - 1]),
            records[name],
        )
        for name in records.dtype.names or ()
        if name not in ("outcome", "status")
    }
    reasons = list(map(_reason, records["outcome"], records["status"]))
    variables["outcome"] = ((dimension,), np.array(OUTCOMES, dtype=object)[records["outcome"]])
    variables["reason"] = ((dimension,), np.array(reasons, dtype=object))
    attrs = {"cpu_seconds": piece.cpu_seconds}
    return xr.Dataset(variables, {"parameter": np.array(names, dtype=object)}, attrs)


def _reason(outcome: int, status: int) -> str:
    if outcome != Outcome.FAILED:
        return ""
    cause = Status(status).error().cause if status else "The prior has no density there."
    return f"No start had a finite posterior. {cause}"


def shortfalls(results: xr.Dataset) -> str:
    """Return sentences on the estimations that did not converge or often diverged, if any."""
    outcomes, counts = results["outcome"].values.ravel(), troubles(results)
    unconverged, failed = (int((outcomes == kind).sum()) for kind in OUTCOMES[1:])
    missed, diverged = (int(counts[kind].sum()) if kind in counts else 0 for kind in TROUBLES)
    sentences = [
        f"Of {len(outcomes)} estimations, {unconverged} did not converge and {failed} failed."
        * bool(unconverged + failed),
        *sorted(set(results["reason"].values.ravel()) if failed else ()),
        (
            f"In {missed} the chains missed a mode that matters: add --weigh-modes "
            "(weigh_modes=True)."
        )
        * bool(missed),
        (
            f"In {diverged} of {len(outcomes)}, over {_OFTEN:.0%} of the trajectories diverged, "
            "which can bias the tails. The sampler of --weigh-modes shortens its steps as needed."
        )
        * bool(diverged),
    ]
    return " ".join(filter(None, sentences))


def troubles(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Say of each estimation whether it missed a mode, and whether it often diverged."""
    if "missed_modes" not in results:
        return {}
    flags = results["missed_modes"] > 0, results["divergences"] > _OFTEN * results["length"]
    return dict(zip(TROUBLES, flags, strict=True))
