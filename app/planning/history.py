"""The account's past tests: recorded as campaigns finish, or uploaded from another tool."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, func, or_, select

from app.db.dialect import insert
from app.db.records import all_as
from app.db.tables.campaigns import campaigns
from app.db.tables.history import past_tests
from app.errors import InputError, NotFoundError
from app.planning.history_file import open_history
from app.planning.metrics import METRICS
from app.service import Service
from app.stats.decision.prior_fit import History, PastArm
from app.stats.paper.arms import Sample

# Two windows are similar if neither is more than this many times as long.
MAX_WINDOW_RATIO = 2
_ROWS_A_WRITE = 500
# A shorter trial says too little of the final response.
MIN_WINDOW_FOR_FINAL = 3600


@dataclass(frozen=True)
class StoredTest:
    id: int
    key: str
    campaign_id: int | None
    filename: str | None
    name: str
    metric: str
    # None where the counts are final.
    window_seconds: int | None
    # For each arm: its name, the fields of its `Sample`, and whether it is a holdout.
    arms: list[list[Any]]
    # For each arm: the people tracked, and those who took only the step before the goal.
    signals: list[list[float]] | None
    recorded_at: datetime


@dataclass(frozen=True)
class Upload:
    """The tests of one file and metric. `id` is that of one of them."""

    id: int
    filename: str
    metric: str
    tests: int
    recorded_at: datetime


def record_test(
    conn: Connection,
    *,
    campaign_id: int,
    name: str,
    metric: str,
    window_seconds: int,
    arms: Sequence[tuple[str, Sample, bool]],
    signals: Sequence[list[float]] = (),
) -> None:
    """Stores a campaign's test, unless its variants reached nobody. Safe to call twice."""
    reached = [PastArm(*arm) for arm in arms if arm[1].size]
    if all(arm.holdout for arm in reached):
        return
    row = _row(f"campaign {campaign_id}", name, metric, reached)
    if signals:
        row["signals"] = [its for its, arm in zip(signals, arms, strict=True) if arm[1].size]
    _store(conn, [row | {"campaign_id": campaign_id, "window_seconds": window_seconds}])


def upload_history(service: Service, data: bytes, filename: str, metric: str) -> dict[str, int]:
    """Stores a file's tests, and counts them by metric. A mailer's report names its own metrics."""
    file = open_history(data, filename)
    histories = {found: file.history(found) for found in file.named_metrics or [metric]}
    shown_name = "".join(filter(str.isprintable, filename[-200:])) or "upload"
    is_report = file.kind == "report"
    rows = {
        row["key"]: row | {"filename": shown_name}
        for found, history in histories.items()
        for row in _uploaded_rows(history, found, is_report)
    }
    waiting = list(rows.values())
    for start in range(0, len(waiting), _ROWS_A_WRITE):
        with service.db.write() as conn:
            _store(conn, _with_stored_keys(conn, waiting[start : start + _ROWS_A_WRITE], is_report))
    return {found: len(history.tests) for found, history in histories.items()}


def similar_tests(
    conn: Connection, metric: str, window_seconds: int | None, limit: int, channel: str = "email"
) -> list[StoredTest]:
    """Returns the channel's latest tests of this metric with a similar window, or final counts.

    With no window, any that was long enough to tell of the final response is similar.
    """
    window = past_tests.c.window_seconds
    # An uploaded test is a mailer's.
    its_channel = func.coalesce(campaigns.c.channel, "email")
    is_similar = window >= MIN_WINDOW_FOR_FINAL
    if window_seconds:
        is_similar = window.between(
            -(-window_seconds // MAX_WINDOW_RATIO), window_seconds * MAX_WINDOW_RATIO
        )
    return all_as(
        StoredTest,
        conn.execute(
            select(past_tests)
            .outerjoin(campaigns)
            .where(its_channel == channel, past_tests.c.metric == metric)
            .where(or_(is_similar, window.is_(None)))
            .order_by(window.is_(None), past_tests.c.id.desc())
            .limit(limit)
        ),
    )


def tests_with_signals(conn: Connection, metrics: Sequence[str], limit: int) -> list[StoredTest]:
    """The latest, of any window: time changes the level, and hardly how the two steps agree."""
    counted = past_tests.c.metric.in_(metrics) & past_tests.c.signals.is_not(None)
    query = select(past_tests).where(counted).order_by(past_tests.c.id.desc()).limit(limit)
    return all_as(StoredTest, conn.execute(query))


def arms_of(test: StoredTest) -> tuple[PastArm, ...]:
    return tuple(PastArm(name, Sample(*sample), holdout) for name, sample, holdout in test.arms)


def recorded_campaigns(conn: Connection, limit: int) -> list[StoredTest]:
    own = select(past_tests).where(past_tests.c.campaign_id.is_not(None))
    return all_as(StoredTest, conn.execute(own.order_by(past_tests.c.id.desc()).limit(limit)))


def as_seen(conn: Connection, tests: Sequence[StoredTest]) -> list[tuple[PastArm, ...]]:
    """Each campaign's counts as its report has them. Those stored weigh each wave by its age."""
    ids = [test.campaign_id for test in tests]
    query = select(campaigns.c.id, campaigns.c.decision["samples"]).where(campaigns.c.id.in_(ids))
    samples = dict(conn.execute(query).all())
    found = []
    for test in tests:
        arms, by_variant = arms_of(test), zip(*samples.get(test.campaign_id) or [], strict=True)
        totals = (sum((Sample(**wave) for wave in waves), Sample()) for waves in by_variant)
        seen = [total for total in totals if total.size]
        if len(seen) == len(arms):
            arms = tuple(arm._replace(sample=each) for arm, each in zip(arms, seen, strict=True))
        found.append(arms)
    return found


def uploads(conn: Connection) -> list[Upload]:
    columns = past_tests.c
    return all_as(
        Upload,
        conn.execute(
            select(
                func.max(columns.id).label("id"),
                columns.filename,
                columns.metric,
                func.count().label("tests"),
                func.max(columns.recorded_at).label("recorded_at"),
            )
            .where(columns.filename.is_not(None))
            .group_by(columns.filename, columns.metric)
            .order_by(func.max(columns.id).desc())
        ),
    )


def forget(conn: Connection, test_id: int) -> None:
    """Stops learning from a campaign's test, or from the whole upload that this test came in."""
    columns = past_tests.c
    row = conn.execute(
        select(columns.filename, columns.metric).where(columns.id == test_id)
    ).first()
    if row is None:
        raise NotFoundError("That test is not in the history.")
    same_upload = (columns.filename == row.filename) & (columns.metric == row.metric)
    conn.execute(delete(past_tests).where(same_upload if row.filename else columns.id == test_id))


def _uploaded_rows(history: History, metric: str, is_report: bool) -> Iterator[dict[str, Any]]:
    if metric not in METRICS:
        raise InputError(f"Choose what was measured: {', '.join(METRICS)}.", "metric")
    if history.is_rate != METRICS[metric].is_rate:
        holds = "counts of responses" if history.is_rate else "amounts (mean and sd)"
        raise InputError(f"This file holds {holds}, not {METRICS[metric].noun}.", "metric")
    for test in history.tests:
        yield _row(_key(metric, test.name, test.arms, is_report), test.name, metric, test.arms)


def _key(metric: str, name: str, arms: Sequence[PastArm], is_report: bool) -> str:
    """A mailer's report has an id for each test, so a later one replaces the earlier.

    In any other file two tests may share a name and sizes, so only equal results are one test.
    """
    parts = [
        (arm.name, arm.sample.size, *([] if is_report else [arm.sample.total])) for arm in arms
    ]
    return hashlib.sha256(json.dumps([metric, name, sorted(parts)]).encode()).hexdigest()


def _with_stored_keys(
    conn: Connection, rows: Sequence[dict[str, Any]], is_report: bool
) -> list[dict[str, Any]]:
    """Finds each test among those stored, whichever kind of file brought it."""
    named = past_tests.c.name.in_({row["name"] for row in rows})
    query = select(past_tests).where(named, past_tests.c.filename.is_not(None))
    stored = all_as(StoredTest, conn.execute(query))
    keys = {_key(test.metric, test.name, arms_of(test), is_report): test.key for test in stored}
    return [row | {"key": keys.get(row["key"], row["key"])} for row in rows]


def _row(key: str, name: str, metric: str, arms: Sequence[PastArm]) -> dict[str, Any]:
    stored = [[arm.name, list(astuple(arm.sample)), arm.holdout] for arm in arms]
    return {"key": key, "name": name, "metric": metric, "arms": stored}


def _store(conn: Connection, rows: Sequence[dict[str, Any]]) -> None:
    statement = insert(conn, past_tests)
    changes = {name: statement.excluded[name] for name in ("arms", "filename", "recorded_at")}
    conn.execute(statement.on_conflict_do_update(index_elements=["key"], set_=changes), rows)
