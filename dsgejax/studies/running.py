"""Running numbered pieces of work on this machine's cores or on a Dask cluster, resumably."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Stage
from dsgejax.runs.threads import map_on_cores, single_threaded_blas
from dsgejax.studies.devices import chunks_at_a_time, interruptible

Records = np.ndarray  # a structured array, with a row for each member
Job = Callable[[range], Records]

_CONNECTION_SECONDS = 20


class Chunk(NamedTuple):
    """Some members of one job: what is stored, and sent to a worker, as a whole."""

    job: int
    members: range

    @property
    def name(self) -> str:
        return f"{self.job}_{self.members.start}_{self.members.stop}"


class Piece(NamedTuple):
    records: Records
    cpu_seconds: float


Finish = Callable[[Chunk, Callable[[], Piece]], None]


def run_jobs(
    jobs: Sequence[Job],
    count: int,
    chunk_size: int,
    checkpoints: Checkpoints,
    stage: Stage,
    client: Any = None,
) -> list[Piece]:
    """Return each job's records of members 0 to `count` - 1. Stored chunks are not run again."""
    chunks = [
        Chunk(job, range(first, min(first + chunk_size, count)))
        for first in range(0, count, chunk_size)
        for job in range(len(jobs))
    ]
    finished = {
        chunk: checkpoints.read(chunk.name, lambda: Piece(np.zeros(0), 0)) for chunk in chunks
    }

    def finish(chunk: Chunk, compute: Callable[[], Piece]) -> None:
        finished[chunk] = compute()
        checkpoints.write(chunk.name, finished[chunk])
        stage.advance(len(chunk.members))

    pending = [chunk for chunk in chunks if finished[chunk] is None]
    stage.resize(sum(len(chunk.members) for chunk in pending))
    if client is None:
        _run_here(jobs, pending, finish)
    else:
        _run_on_cluster(jobs, pending, finish, client)
    by_job = ([finished[c] for c in chunks if c.job == job] for job in range(len(jobs)))
    return [
        Piece(
            np.concatenate([p.records for p in pieces]), float(sum(p.cpu_seconds for p in pieces))
        )
        for pieces in by_job
    ]


def _run_here(jobs: Sequence[Job], chunks: Sequence[Chunk], finish: Finish) -> None:
    # Threads share one clock, so a chunk is charged the time since the last one ended.
    clock, lock, stop = time.process_time(), Lock(), Event()

    def compute(chunk: Chunk) -> Piece:
        nonlocal clock
        with interruptible(stop):
            records = jobs[chunk.job](chunk.members)
        with lock:
            before, clock = clock, time.process_time()
            return Piece(records, clock - before)

    def run(chunk: Chunk) -> None:
        finish(chunk, partial(compute, chunk))

    with single_threaded_blas():
        if chunks_at_a_time() == 1:
            for chunk in chunks:
                run(chunk)
        else:
            map_on_cores(run, chunks, stop)


def _run_on_cluster(
    jobs: Sequence[Job], chunks: Sequence[Chunk], finish: Finish, client: Any
) -> None:
    distributed = _load_distributed()
    # As the result of a task, unlike scattered data, the jobs outlive any worker. Each worker
    # fetches them once, and so compiles once.
    shared = client.submit(partial(tuple, jobs), pure=False)
    futures = {
        client.submit(_work, shared, chunk.job, chunk.members, pure=False, priority=-order): chunk
        for order, chunk in enumerate(chunks)
    }
    try:
        for future in distributed.as_completed(list(futures), loop=client.loop):
            finish(futures.pop(future), future.result)
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise DsgeError(
            f"The cluster gave up: {error}",
            "Finished chunks are stored. Look at the workers' logs and memory, then --resume.",
        ) from error
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.cancel(list(futures))


def _work(jobs: Sequence[Job], job: int, members: range) -> Piece:
    before = time.process_time()
    with single_threaded_blas():
        return Piece(jobs[job](members), time.process_time() - before)


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client of a new local cluster or of a running scheduler; given neither, None."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        remedy = "--workers starts a cluster on this machine, and --scheduler uses a running one."
        raise DsgeError("Give --workers or --scheduler, not both.", remedy)
    if workers is not None and workers < 1:
        raise DsgeError(f"--workers is {workers}.", "Give a whole number from 1.")
    distributed = _load_distributed()
    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
        )
        try:
            client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise DsgeError(
                f"There is no Dask scheduler at {scheduler}: {error}",
                "Start one with 'dask scheduler', and give the address that it prints.",
            ) from error
        yield stack.enter_context(client)


def _load_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        remedy = 'Install it with: pip install "dsgejax[cluster]"'
        raise DsgeError("Running on a cluster needs Dask.", remedy) from error
    return distributed
