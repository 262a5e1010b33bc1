"""What a standing holdout would cost and could show, and what it has shown.

Both read every contact and months of orders, so a large installation shows what a worker stored.
"""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, Text, cast, func, select

from app.audience.standing_holdout import (
    HoldoutTerms,
    StandingHoldout,
    all_holdouts,
    blocked_at_start,
    get_holdout,
)
from app.campaigns.run.shuffle import Ids
from app.clock import now
from app.currency import load_exchange, reporting_currency
from app.db.tables.audience import contacts
from app.db.tables.responses import orders
from app.reports.credits import order_sums
from app.reports.parts import Counts, Kind
from app.responses.attribution import order_amounts
from app.stats.analysis.standing_holdout import (
    MIN_BUYERS,
    Group,
    detectable,
    extra_revenue,
    together,
)

_LEAST_HISTORY = timedelta(days=7)
# The periods whose spending is stored. A forecast is scaled from the nearest.
_STORED_DAYS = (7, 14, 30, 60, 90, 180, 365)
_PART = 250_000
_IS_SUBSCRIBER = (contacts.c.status == "subscribed") & ~contacts.c.is_sample


class HoldoutForecast(BaseModel):
    revenue_per_person: float = Field(description="Over the period, if orders go on as lately.")
    most_cost: float = Field(description="The revenue lost if mail brings all of it.")
    detectable: float = Field(description="Extra revenue per person that shows 4 times in 5.")


class HoldoutPlan(HoldoutTerms):
    people: int = Field(description="Subscribed contacts.")
    held_out: int = Field(description="About so many of them.")
    forecast: HoldoutForecast | None = Field(description="Null with too few past orders.")
    currency: str | None
    missing_rates: list[str] = Field(description="Orders in these currencies are not counted.")


class HoldoutGroup(BaseModel):
    people: int
    buyers: int
    revenue: float
    revenue_per_person: float


class ExtraRevenue(BaseModel):
    """With its 95% interval."""

    value: float
    low: float
    high: float


class HoldoutSummary(BaseModel):
    id: int
    percent: int
    started_at: datetime
    ends_at: datetime
    is_running: bool


class HoldoutReport(HoldoutSummary):
    mailed: HoldoutGroup
    held_out: HoldoutGroup
    extra_per_person: ExtraRevenue | None = Field(
        description="Null with too few buyers, or while an exchange rate is missing."
    )
    counted_at: datetime | None = Field(
        default=None, description="When a worker counted the groups. Null if it was just now."
    )
    currency: str | None
    missing_rates: list[str] = Field(description="Orders in these currencies are not counted.")


class _Past(NamedTuple):
    """A subscriber's revenue in a day. Both figures are None with too few orders."""

    mean: float | None
    variance: float | None
    missing_rates: list[str]


def plan_holdout(counts: Counts, terms: HoldoutTerms) -> HoldoutPlan:
    conn, share = counts.conn, terms.percent / 100
    people = conn.execute(select(func.count()).where(_IS_SUBSCRIBER)).scalar_one()
    nearest = min(_STORED_DAYS, key=lambda days: abs(math.log(days / terms.days)))
    stored = _stored(counts, PAST_SPENDING, nearest)
    past = _Past(*stored) if stored else _past_spending(conn, terms.days)
    forecast = None
    if people and past.mean is not None and past.variance is not None:
        forecast = HoldoutForecast(
            revenue_per_person=past.mean * terms.days,
            most_cost=past.mean * terms.days * people * share,
            detectable=detectable(past.variance * terms.days, people, share),
        )
    return HoldoutPlan(
        **terms.model_dump(),
        people=people,
        held_out=round(people * share),
        forecast=forecast,
        currency=reporting_currency(conn),
        missing_rates=past.missing_rates,
    )


def _past_spending(conn: Connection, days: int) -> _Past:
    """Over so many days up to the latest order, or as many as are on record."""
    at = orders.c.occurred_at
    first, last = (
        conn.scalar(select(end(at)).where(at <= now())) or now() for end in (func.min, func.max)
    )
    seen = min(timedelta(days=days), last - first)
    spending = _Spending(conn, at.between(last - seen, last))
    # Without orders there is nothing to say, and the contacts need not be read.
    parts = _people(conn, _IS_SUBSCRIBER) if spending.has_buyers else ()
    group = together([spending.of(people) for people in parts])
    if seen < _LEAST_HISTORY or np.count_nonzero(group.amounts) < MIN_BUYERS or group.mean <= 0:
        return _Past(None, None, spending.missing_rates)
    length = seen / timedelta(days=1)
    return _Past(group.mean / length, group.variance / length, spending.missing_rates)


def _stored(counts: Counts, kind: Kind, number: int, *basis: object) -> Any:
    """None if a page may count for itself, or if the part is for other rates or another basis."""
    part = None if counts.is_live else counts.of(kind).get(number)
    return part[1] if part and part[0] == _basis(counts, *basis) else None


def _basis(counts: Counts, *more: object) -> str:
    return repr((load_exchange(counts.conn), *more))


def summary_of(holdout: StandingHoldout) -> HoldoutSummary:
    return HoldoutSummary(**holdout._asdict(), is_running=holdout.ends_at > now())


def holdout_report(counts: Counts, holdout: StandingHoldout) -> HoldoutReport:
    """A count from while it ran is never shown as the final one."""
    if stored := _stored(counts, HOLDOUTS, holdout.id, summary_of(holdout).model_dump_json()):
        return HoldoutReport.model_validate(stored)
    return _compare(counts.conn, holdout)


def _compare(conn: Connection, holdout: StandingHoldout) -> HoldoutReport:
    """Compares people as they were drawn, whatever they were sent or did later."""
    at, blocked = orders.c.occurred_at, blocked_at_start(conn, holdout)
    joined_at = select(contacts.c.created_at).where(contacts.c.id == orders.c.contact_id)
    counts = (at >= holdout.started_at) & (at < holdout.ends_at)
    spending = _Spending(conn, counts & (at >= joined_at.scalar_subquery()))
    mailed_parts, held_parts = [], []
    for known in _people(conn, (contacts.c.created_at < holdout.ends_at) & ~contacts.c.is_sample):
        people = known[~np.isin(known, blocked)]
        is_held = holdout.draws(people)
        mailed_parts.append(spending.of(people[~is_held]))
        held_parts.append(spending.of(people[is_held]))
    mailed, held_out = together(mailed_parts), together(held_parts)
    missing_rates = spending.missing_rates
    extra = None if missing_rates else extra_revenue(mailed, held_out)
    return HoldoutReport(
        **summary_of(holdout).model_dump(),
        mailed=_group(mailed),
        held_out=_group(held_out),
        extra_per_person=ExtraRevenue(**extra._asdict()) if extra else None,
        currency=reporting_currency(conn),
        missing_rates=missing_rates,
    )


def _people(conn: Connection, which: ColumnElement[bool]) -> Iterator[Ids]:
    """A part at a time, so that memory does not grow with the contacts."""
    id_ = contacts.c.id
    for first in range(0, (conn.scalar(select(func.max(id_))) or 0) + 1, _PART):
        # One string is far quicker to fetch than many rows.
        joined = select(func.aggregate_strings(cast(id_, Text), ","))
        ids = conn.scalar(joined.where(which, id_ >= first, id_ < first + _PART))
        yield np.fromstring(ids or "", np.int64, sep=",")


class _Spending:
    """The revenue of each buyer from some orders. It notes the rates that its groups lack."""

    def __init__(self, conn: Connection, counts: ColumnElement[bool]) -> None:
        *_, revenue, unconverted = order_amounts(conn)
        buyer = orders.c.contact_id
        sums = select(buyer, func.sum(revenue), func.max(unconverted))
        sums = sums.where(counts, buyer.is_not(None)).group_by(buyer)
        rows = conn.execute(sums.execution_options(yield_per=10_000))
        columns = [("id", "i8"), ("revenue", "f8"), ("code", "U3")]
        self._buyers = np.fromiter(map(tuple, rows), columns)
        self.has_buyers = bool(len(self._buyers))
        self._codes: set[str] = set()

    def of(self, people: Ids) -> Group:
        theirs = self._buyers[np.isin(self._buyers["id"], people)]
        self._codes.update(np.unique(theirs["code"]).tolist())
        # Rounded, so that a refund in full leaves no trace.
        return Group(len(people), theirs["revenue"].round(6))

    @property
    def missing_rates(self) -> list[str]:
        return sorted(self._codes - {""})


def _group(group: Group) -> HoldoutGroup:
    return HoldoutGroup(
        people=group.people,
        buyers=int((group.amounts > 0).sum()),
        revenue=group.amounts.sum(),
        revenue_per_person=group.mean,
    )


def _past_marks(counts: Counts) -> dict[int, object]:
    """A forecast is made again each day, and when the orders or the contacts change by 2%."""
    sizes = (counts.conn.scalar(select(func.count()).select_from(t)) for t in (orders, contacts))
    steps = [round(math.log1p(size or 0) / 0.02) for size in sizes]
    return dict.fromkeys(_STORED_DAYS, (counts.today, _basis(counts), steps))


def _holdout_marks(counts: Counts) -> dict[int, object]:
    conn, known = counts.conn, select(func.count(), func.sum(contacts.c.id))
    return {
        each.id: (
            _basis(counts, summary_of(each)),
            order_sums(conn, each.started_at, each.ends_at),
            tuple(conn.execute(known.where(contacts.c.created_at < each.ends_at)).one()),
        )
        for each in all_holdouts(conn)
    }


def _count_holdout(counts: Counts, holdout_id: int) -> list[object]:
    holdout = get_holdout(counts.conn, holdout_id)
    basis, began_at = _basis(counts, summary_of(holdout).model_dump_json()), now()
    report = _compare(counts.conn, holdout).model_copy(update={"counted_at": began_at})
    return [basis, report.model_dump(mode="json")]


PAST_SPENDING = Kind(
    "past_spending",
    _past_marks,
    lambda counts, days: [_basis(counts), _past_spending(counts.conn, days)],
)
HOLDOUTS = Kind("holdouts", _holdout_marks, _count_holdout)
