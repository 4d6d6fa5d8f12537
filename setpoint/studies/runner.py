"""Running many solves: on local processes, on Dask or on any executor, saving each as it ends."""

import hashlib
import io
import json
import re
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle

from setpoint.data.errors import InputError
from setpoint.data.files import check_writable
from setpoint.formulations.fitness.kernel import cores
from setpoint.formulations.problem import Problem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Solver
from setpoint.solvers.execute import require_fit
from setpoint.solvers.result import Result, plain
from setpoint.solving import read_limits, solve
from setpoint.studies.processes import Processes

MOST_JOBS = 100_000
MOST_WORKERS = 1024
CONNECT_SECONDS = 10

Progress = Callable[[int, int], None]
"""Called with the number of finished runs and the number of all."""

_one_at_a_time = threading.Lock()


class Parcel:
    """A problem as it stands, packed once for all the jobs that solve it."""

    def __init__(self, problem: Problem) -> None:
        self.name = problem.name
        self.snapshot = problem.freeze()
        self.fingerprint = self.snapshot.fingerprint()
        try:
            _Packer(packed := io.BytesIO()).dump(problem)
        except Exception as error:
            raise InputError(f"{problem.name} cannot be sent to a worker: {error}.") from None
        self.packed = packed.getvalue()


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, part: Any) -> Any:
        """`pyomo.dae` ties a derivative to its variable and its sets by weak references."""
        if isinstance(part, weakref.ref) and part() is not None:
            return weakref.ref, (part(),)
        return super().reducer_override(part)


@dataclass
class Job:
    """One call of `solve`. Making it checks the arguments, so a study fails before it starts."""

    parcel: Parcel
    solver: str | Solver
    seed: int = 0
    time_limit: float | None = None
    gap: float = 1e-4
    options: dict[str, Any] = field(default_factory=dict)
    start: dict[str, float] | None = None

    def __post_init__(self) -> None:
        self.method = get_solver(self.solver)
        self.settings = self.method.read_options(self.options)
        read_limits(self.time_limit, self.gap, self.seed)

    def arguments(self) -> dict[str, Any]:
        keys = ("solver", "seed", "time_limit", "gap", "options", "start")
        return {key: getattr(self, key) for key in keys}

    def file_name(self) -> str:
        """Differs whenever the result could, so that a saved run never answers another question."""
        given = {
            **self.arguments(),
            "solver": self.method.name + getattr(self.method, "source", ""),
        }
        question = [version("setpoint"), self.parcel.fingerprint, self.parcel.name, plain(given)]
        digest = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()
        return f"{re.sub(r'[^a-z0-9]+', '-', self.method.name)}-{self.seed}-{digest[:16]}.json"

    def failed(self, error: BaseException) -> Result:
        return Result(
            status="no_solution",
            stopped_by="error",
            problem=self.parcel.name,
            sense="minimize" if self.parcel.snapshot.sense > 0 else "maximize",
            solver=self.method.name,
            seed=self.seed,
            options=self.settings.model_dump(mode="json"),
            message=f"The run crashed. {type(error).__name__}: {error}",
        )


def check_size(count: int) -> None:
    if not 1 <= count <= MOST_JOBS:
        raise InputError(f"A study has from 1 to {MOST_JOBS:,} runs, not {count:,}.")


@dataclass(frozen=True)
class Runner:
    """Where a study's runs go, and where they are saved."""

    workers: int | None = None
    scheduler: str | None = None
    executor: Executor | None = None
    out: str | Path | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        given = [
            key for key in ("workers", "scheduler", "executor") if getattr(self, key) is not None
        ]
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(given)}.")
        if self.workers is not None and self.workers not in range(1, MOST_WORKERS + 1):
            raise InputError(f"workers must be from 1 to {MOST_WORKERS}, not {self.workers!r}.")
        if self.out is not None:
            check_writable(Path(self.out, "runs"))

    def run(self, jobs: Sequence[Job]) -> list[Result | None]:
        """The jobs' results in order. After Ctrl-C, those that had not ended are None."""
        for job in {(id(job.parcel), job.method.name): job for job in jobs}.values():
            require_fit(job.method, job.parcel.snapshot)
        results = [self._saved(job) for job in jobs]
        waiting = [k for k, result in enumerate(results) if result is None]
        done = len(jobs) - len(waiting)
        if not waiting:
            return results
        futures: dict[Future, int] = {}
        with suppress(KeyboardInterrupt), self._executor(len(waiting)) as executor:
            try:
                for k in waiting:
                    arguments = cloudpickle.dumps(jobs[k].arguments())
                    futures[executor.submit(_work, jobs[k].parcel.packed, arguments)] = k
                self._tell(done, len(jobs))
                for future in as_completed(futures):
                    results[futures[future]] = self._collect(jobs[futures[future]], future)
                    self._tell(done := done + 1, len(jobs))
            finally:
                for future in futures:
                    future.cancel()
        return results

    @contextmanager
    def kept_open(self, jobs: int) -> Iterator["Runner"]:
        """A runner whose workers last for several rounds, of up to so many jobs."""
        with self._executor(jobs) as executor:
            yield Runner(executor=executor, out=self.out, progress=self.progress)

    def _tell(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(done, total)

    def _collect(self, job: Job, future: Future) -> Result:
        try:
            result = Result.from_dict(future.result())
        except Exception as error:
            result = job.failed(error)
        if self.out is not None:
            result.save(Path(self.out, "runs", job.file_name()))
        return result

    def _saved(self, job: Job) -> Result | None:
        """An earlier answer to the same question, unless it crashed or was cut short."""
        if self.out is not None:
            with suppress(InputError):
                result = Result.load(Path(self.out, "runs", job.file_name()))
                return None if result.stopped_by in ("error", "interrupt") else result
        return None

    @contextmanager
    def _executor(self, jobs: int) -> Iterator[Executor]:
        if self.executor is not None:
            yield self.executor
        elif self.scheduler is not None:
            with _dask_client(self.scheduler) as client:
                yield client.get_executor(pure=False)
        else:
            with Processes(self.workers or cores(), jobs) as processes:
                yield processes


def _work(problem: bytes, arguments: bytes) -> dict[str, Any]:
    # Solves that shared a process would spoil each other's timings, and CasADi's symbols.
    with _one_at_a_time:
        return solve(cloudpickle.loads(problem), **cloudpickle.loads(arguments)).to_dict()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install the cluster extra.") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}.") from None
