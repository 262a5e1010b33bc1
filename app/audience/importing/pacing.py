"""Keeps Python and the database at work together during an import."""

import gc
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from app.audience.importing.batches import Batch


@contextmanager
def tuned_interpreter() -> Iterator[None]:
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    # Rows hold no cycles, so the usual frequent search for them only wastes time.
    gc.set_threshold(100_000)
    # After each statement, the writer would wait 5 ms for the thread that prepares batches.
    sys.setswitchinterval(0.0002)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


def in_pairs(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Halves the number of statements. A resumed import still finds its place between batches."""
    for first in batches:
        second = next(batches, Batch())
        yield Batch(
            first.ordinary | second.ordinary,
            first.people | second.people,
            first.duplicates + second.duplicates,
            first.invalid + second.invalid,
        )


def one_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Prepares the next batch while the caller writes this one."""
    with ThreadPoolExecutor(1, thread_name_prefix="import") as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch
