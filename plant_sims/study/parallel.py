"""Running many trials side by side."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

T = TypeVar("T")


def _single_threaded(job: Callable[[], T]) -> T:
    """The same sums in the same order, however many jobs run."""
    with threadpool_limits(1):
        return job()


def run_all(jobs: Sequence[Callable[[], T]], title: str, workers: int = -1) -> list[T]:
    """The results in order. The progress bar goes to standard error, if that is a terminal."""
    results = Parallel(n_jobs=workers, return_as="generator")(delayed(_single_threaded)(job) for job in jobs)
    console = Console(stderr=True)
    return list(
        track(results, title, total=len(jobs), console=console, transient=True, disable=not console.is_terminal)
    )
