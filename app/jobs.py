"""The type of a background job. `workers/tasks.py` lists them all."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

from sqlalchemy import ColumnElement

from app.service import Service


@dataclass(frozen=True)
class Job:
    """Background work that a worker runs whenever `is_due` says so.

    `run` must be idempotent: it may be called twice, late, or in several workers at once. It must
    return soon after the event is set.
    """

    name: str
    is_due: Callable[[Service], bool]
    run: Callable[[Service, Event], object]
    # The least time, in seconds, between two calls of `is_due` from one worker.
    every: float = 0.0
    # Later jobs in the list that this one makes work for. They need not wait for the next tick.
    leads_to: tuple[str, ...] = ()
    # Holds whenever the job is due. A tick asks those of all jobs in one statement, in place of
    # many calls of `is_due`.
    only_if: ColumnElement[bool] | None = None
