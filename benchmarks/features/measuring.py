"""A case, and its timing."""

import threading
import time
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from sqlalchemy import Engine, event

TURNS = 4


@dataclass(frozen=True)
class Case:
    """`run` is timed, on what `prepare` makes of the turn's number. `check` gets its result."""

    name: str
    run: Callable
    prepare: Callable = int
    check: Callable | None = None
    # Its work rightly grows with the data, as an export's does. It runs once, and has no limit.
    is_bulk: bool = False
    # Minutes at the large size, so there it runs only on request.
    is_long: bool = False
    turns: int = TURNS


@dataclass(frozen=True)
class Timing:
    """In milliseconds. `queries` are those of the first turn."""

    first: float
    typical: float
    queries: int
    is_bulk: bool
    note: str


@contextmanager
def counting_queries():
    """Yields a list of the statements that this thread runs."""
    statements, own = [], threading.get_ident()

    def note(_conn, _cursor, statement, *_):
        if threading.get_ident() == own and statement != "BEGIN":
            statements.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield statements
    finally:
        event.remove(Engine, "before_cursor_execute", note)


def measure(case, clock=time.perf_counter):
    times, counts = [], []
    for turn in range(1 if case.is_bulk else case.turns):
        given = case.prepare(turn)
        with counting_queries() as statements:
            started = clock()
            result = case.run(given)
            times.append(1000 * (clock() - started))
        counts.append(len(statements))
        note = case.check and case.check(result)
    return Timing(times[0], median(times[1:] or times), counts[0], case.is_bulk, note or "")


def read(answer, *statuses):
    """Reads the answer to its end. Fails unless it is a success, or has one of these statuses.

    Returns its JSON, a page's text, or a file's number of lines.
    """
    with answer:
        assert answer.status_code in (statuses or range(200, 300)), (
            f"{answer.status} {answer.location or answer.text[:200]}"
        )
        assert "/sign-in" not in (answer.location or ""), "It was not signed in."
        if answer.is_json and answer.data:
            return answer.json
        if answer.mimetype == "text/html":
            return answer.text
        return sum(part.count(b"\n") for part in answer.iter_encoded())
