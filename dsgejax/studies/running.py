"""Running numbered pieces of work on this machine's cores, workers or a Dask cluster, resumably."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import Event, Lock, Thread
from typing import Any, NamedTuple

import numpy as np

from dsgejax.errors import DsgeError, warn
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Stage
from dsgejax.runs.threads import map_on_cores, single_threaded_blas
from dsgejax.studies.devices import chunks_at_a_time, interruptible
from dsgejax.studies.workers import Workers, local_workers

Records = np.ndarray  # a structured array, with a row for each member
Job = Callable[[range], Records]

_CONNECTION_SECONDS, _WATCH_SECONDS = 20, 3


class Chunk(NamedTuple):
    """Some members of one job: what is stored, and sent to a worker, as a whole."""

    job: int
    members: range

    @property
    def name(self) -> str:
        return f"{self.job}_{self.members.start}_{self.members.stop}"


class Piece(NamedTuple):
    members: Records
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
    elif isinstance(client, Workers):
        client.share(partial(_work, jobs), pending, finish)
    else:
        with watching(client):
            _run_on_cluster(jobs, pending, finish, client)
    by_job = ([finished[c] for c in chunks if c.job == job] for job in range(len(jobs)))
    return [
        Piece(
            np.concatenate([p.members for p in pieces]), float(sum(p.cpu_seconds for p in pieces))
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
        client.submit(_work, shared, chunk, pure=False, priority=-order): chunk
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


def _work(jobs: Sequence[Job], chunk: Chunk) -> Piece:
    before = time.process_time()
    with single_threaded_blas():
        return Piece(jobs[chunk.job](chunk.members), time.process_time() - before)


@contextlib.contextmanager
def watching(client: Any) -> Iterator[None]:
    """Say so whenever a Dask cluster has no worker during the block: Dask waits in silence."""
    done = Event()

    def watch() -> None:
        had_workers = True
        while not done.wait(_WATCH_SECONDS):
            try:
                has_workers, address = bool(client.nthreads()), client.scheduler.address
            except Exception:  # the scheduler is gone, which the work itself reports
                return
            if had_workers and not has_workers:
                warn(
                    f"Waiting for a worker since {time.strftime('%H:%M:%S')}: the scheduler has "
                    f"none. Start one with 'dask worker {address} --nthreads 1', or press Ctrl-C."
                )
            had_workers = has_workers

    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield new local workers, or a client of a running Dask scheduler; given neither, None."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        remedy = "--workers starts processes on this machine, and --scheduler uses a cluster."
        raise DsgeError("Give --workers or --scheduler, not both.", remedy)
    if workers is not None and workers < 1:
        raise DsgeError(f"--workers is {workers}.", "Give a whole number from 1.")
    with _client(scheduler) if workers is None else local_workers(workers) as client:
        yield client


def _client(scheduler: str | None) -> Any:
    distributed = _load_distributed()
    try:
        if not scheduler:  # for which Dask would start a cluster, open to all on this machine
            raise ValueError("the address is empty")
        return distributed.Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DsgeError(
            f"There is no Dask scheduler at {scheduler}: {error}",
            "Start one with 'dask scheduler', and give the address that it prints.",
        ) from error


def _load_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        remedy = 'Install it with: pip install "dsgejax[cluster]"'
        raise DsgeError("Running on a cluster needs Dask.", remedy) from error
    return distributed
