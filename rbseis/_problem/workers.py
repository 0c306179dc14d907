"""Running groups of stations, here or on the workers of a `concurrent.futures` executor."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeVar

from rbseis._data.checks import some
from rbseis._problem.group import Group
from rbseis._solvers import machine

Answer = TypeVar("Answer")

# Groups whose waves stay in memory between tasks. More would let memory grow with the survey.
_KEPT = 2
# Where MPICH and Open MPI tell a process how many others share its machine.
_LOCAL_RANKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")


class Workers:
    """The places where groups can be solved.

    Attributes
    ----------
    count : int or None
        How many groups run at once. None if the executor does not say.
    """

    def __init__(self, executor: Executor | None, threads: int | None) -> None:
        self._executor, self._threads = executor, threads
        self.count, self._neighbours = (1, 1) if executor is None else _layout(executor)
        # A limit from threadpoolctl holds only in the thread that set it.
        self._limit = machine.threads() if isinstance(executor, ThreadPoolExecutor) else None

    @property
    def threads(self) -> int:
        """About how many threads share the work."""
        return max(self.count or 1, self._threads or machine.threads())

    def run(
        self, task: Callable[[Group], Answer], groups: Sequence[Group]
    ) -> Iterator[tuple[Group, Answer]]:
        """Yield each group with its answer, in an order that does not depend on timing."""
        if self._executor is not None:
            yield from self._on_executor(self._executor, task, groups)
            return
        kept: deque[Group] = deque()
        for group in sorted(groups, key=lambda group: not group.solved):
            if len(kept) == _KEPT:
                kept.popleft().release()
            kept.append(group)
            try:
                with machine.limit_threads(self._threads or machine.threads()):
                    answer = task(group)
            except Exception as error:
                error.add_note(_whereabouts(group))
                raise
            yield group, answer

    def _on_executor(
        self, executor: Executor, task: Callable[[Group], Answer], groups: Sequence[Group]
    ) -> Iterator[tuple[Group, Answer]]:
        share: Any = (self._threads, self._neighbours, self._limit)
        futures: deque[Any] = deque()
        try:
            futures.extend(executor.submit(_work, task, group, *share) for group in groups)
            for group in groups:
                try:
                    answer, findings = futures[0].result()
                except Exception as error:
                    kind = ValueError if isinstance(error, ValueError) else RuntimeError
                    raise kind(f"{_whereabouts(group)}: {error!r}") from error
                futures.popleft()
                vars(group).update(findings)
                yield group, answer
        finally:
            for future in futures:
                future.cancel()


def checked_executor(executor: Any) -> Executor | None:
    """Return `executor`, if it is one or is None."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
            f"not {type(executor).__name__}"
        )
    return executor


def _work(
    task: Callable[[Group], Answer],
    group: Group,
    threads: int | None,
    neighbours: int | None,
    limit: int | None,
) -> tuple[Answer, dict[str, Any]]:
    """Run a task on a worker, with that worker's share of its machine's cores."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        ranks = [int(os.environ[name]) for name in _LOCAL_RANKS if name in os.environ]
        sharing = neighbours or max(ranks, default=0)
        threads = max(1, min(limit or cores or 1, cores or 1) // sharing) if sharing else 1
    try:
        with machine.limit_threads(threads):
            return task(group), group.findings
    finally:
        group.release()


def _layout(executor: Any) -> tuple[int | None, int | None]:
    """Return how many tasks an executor runs at once: in all, and on one machine.

    The standard interface has no way to ask, so this knows the common executors.
    """
    if isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
        count = getattr(executor, "_max_workers", None)
        return count, count
    if hasattr(getattr(executor, "_client", None), "nthreads"):  # Dask
        slots: Counter[str] = Counter()
        for address, count in executor._client.nthreads().items():
            slots[address.partition("://")[2].replace("/", ":").rsplit(":", 1)[0]] += count
        return slots.total() or None, max(slots.values(), default=None)
    return getattr(executor, "num_workers", None) or None, None


def _whereabouts(group: Group) -> str:
    sources = group.sources
    return f"while solving source{'s' * (len(sources) > 1)} {some(sources, most=64)}"
