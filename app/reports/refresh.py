"""The job that keeps the reports' counts up to date. It gives way to sending and to imports."""

import hashlib
import time
from datetime import datetime, timedelta
from threading import Event

from sqlalchemy import Connection, exists, func, select

from app import clock
from app.currency import load_exchange
from app.db.key_values import get_value, set_value
from app.db.order_changes import OrderChanges
from app.db.schema import NOW
from app.db.tables.accounts import audit_log
from app.db.tables.audience import contacts, imports
from app.db.tables.campaigns import IS_ONGOING, IS_SENDING, CampaignState, campaigns
from app.db.tables.consent import consent_log
from app.db.tables.relay import leases, sending_activity
from app.db.tables.responses import bounces, orders, response_events
from app.db.tables.standing_holdouts import standing_holdouts
from app.reports.credits import CREDITS, GIVEN, count_erased
from app.reports.falling_behind import find_behind, tell_owner
from app.reports.growth import GROWTH
from app.reports.head_starts import BUYERS, ORDER_TIMING, RESPONSE_TIMINGS
from app.reports.lessons import EARNINGS, LESSONS
from app.reports.mail import MAIL
from app.reports.order_weeks import ORDER_WEEKS
from app.reports.parts import COUNTED_AT, Counts, Kind, drop_part, store_part
from app.reports.standing_holdout import HOLDOUTS, PAST_SPENDING
from app.service import Service

# Later kinds are counted from earlier ones.
_KINDS: tuple[Kind, ...] = (BUYERS, MAIL, ORDER_WEEKS, CREDITS, GIVEN, GROWTH, LESSONS, EARNINGS)
_KINDS += (ORDER_TIMING, *RESPONSE_TIMINGS, HOLDOUTS, PAST_SPENDING)
_DUE_AT = "reports_due_at"
# The job rests this many times as long as it worked, within these bounds in seconds.
_REST, _LEAST_REST, _MOST_REST = 30, 10, 600
_GIVES_WAY_FOR = timedelta(minutes=15)

# Marks read whole tables, so while these figures stand still the job takes its longest rest.
_PULSE_KEY = "reports_pulse"
_LATEST = (
    *(each.c.id for each in (response_events, bounces, orders, consent_log, contacts, audit_log)),
    # The bounce of a resend takes the row of the first.
    bounces.c.received_at,
    *standing_holdouts.c["id", "ends_at"],
    leases.c.expires_at,
    sending_activity.c.at,
    imports.c.finished_at,
)
_PULSE = select(
    func.count(campaigns.c.id),
    func.sum(campaigns.c.revision),
    func.sum(campaigns.c.enrolled),
    select(func.count()).where(standing_holdouts.c.ends_at > NOW).scalar_subquery(),
    *(select(func.max(each)).scalar_subquery() for each in _LATEST),
)


def is_due(service: Service) -> bool:
    with service.db.read() as conn:
        stored = get_value(conn, _DUE_AT)
        late = clock.now() - datetime.fromisoformat(stored) if stored else timedelta()
        if late < timedelta():
            return False
        pulse, until = get_value(conn, _PULSE_KEY) or (None, 0)
        counts = Counts(service, conn)
        if clock.now().timestamp() < until and pulse == _pulse(counts):
            return False
        has_sent = conn.scalar(select(exists().where(campaigns.c.started_at.is_not(None))))
        is_needed = has_sent or not counts.is_live
        return is_needed and (late > _GIVES_WAY_FOR or not _is_busy(conn))


def _pulse(counts: Counts) -> str:
    conn = counts.conn
    basis = (
        *conn.execute(_PULSE).one(),
        OrderChanges.load(conn).number,
        count_erased(conn),
        load_exchange(conn),
        counts.zone.key,
    )
    return hashlib.sha256(repr(basis).encode()).hexdigest()


def _is_busy(conn: Connection) -> bool:
    sending = exists().where(IS_SENDING, ~IS_ONGOING, campaigns.c.state != CampaignState.WAITING)
    importing = exists().where(imports.c.lease_ends_at > clock.now())
    return bool(conn.scalar(select(sending | importing)))


def refresh(service: Service, stopping: Event) -> None:
    began_at, began = clock.now(), time.monotonic()
    # Keeps other workers from the same work.
    _rest(service, _MOST_REST)
    try:
        with service.db.read() as conn:
            pulse = _pulse(Counts(service, conn))
        for kind in _KINDS:
            _bring_up_to_date(service, kind, stopping)
        if stopping.is_set():
            return
        with service.db.snapshot() as conn:
            fallen = list(find_behind(Counts(service, conn, as_stored=True)))
        with service.db.write() as conn:
            for campaign_id, found in fallen:
                tell_owner(conn, campaign_id, found)
            set_value(conn, COUNTED_AT, began_at.isoformat())
            set_value(conn, _PULSE_KEY, [pulse, clock.now().timestamp() + _MOST_REST])
    finally:
        _rest(service, min(max(_REST * (time.monotonic() - began), _LEAST_REST), _MOST_REST))


def _rest(service: Service, seconds: float) -> None:
    with service.db.write() as conn:
        set_value(conn, _DUE_AT, (clock.now() + timedelta(seconds=seconds)).isoformat())


def _bring_up_to_date(service: Service, kind: Kind, stopping: Event) -> None:
    """Marks are read first, so whatever changes during the count is counted again next time."""
    with service.db.snapshot() as conn:
        changed = list(Counts(service, conn, as_stored=True).changed(kind))
    for number, mark in changed:
        if stopping.is_set():
            return
        with service.db.snapshot() as conn:
            figures = mark and kind.count(Counts(service, conn, as_stored=True), number)
        with service.db.write() as conn:
            if mark:
                store_part(conn, kind, number, mark, figures)
            else:
                drop_part(conn, kind, number)
