"""Pauses a roll when a mailbox or a webhook reports too many bounces or complaints.

Refusals during sending are not counted here: the retry policy deals with those.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from app.campaigns.models import Campaign
from app.campaigns.run.controls import pause_and_notify
from app.clock import now
from app.db.key_values import get_value, set_value
from app.db.tables.campaigns import timeline
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.responses import bounces
from app.relay.transport.refusals import Cause
from app.responses.bounces.store import HARD_CAUSES, SOFT_CAUSES
from app.responses.guard_rails import SOFT_BOUNCE_FACTOR, is_over_limit, share
from app.responses.settings import GuardRailSettings
from app.service import Service

# A surge that starts late in a large roll shows in the latest reports long before the total.
LATEST_REPORTS = 200
# Past this share, a rate is never taken as accepted.
MAX_ACCEPTED_RATE = 0.5

_ROW = deliveries.c
# Looked up for each report: given a join, PostgreSQL may scan the deliveries.
_POSITION = select(_ROW.position).where(_ROW.id == bounces.c.delivery_id).scalar_subquery()
_TURN_AT = (
    select(func.coalesce(_ROW.sent_at, _ROW.failed_at))
    .where(_ROW.id == bounces.c.delivery_id)
    .scalar_subquery()
)
_HAD_THEIR_TURN = (DeliveryState.SENT, DeliveryState.FAILED)


class _Accepted(NamedTuple):
    """The messages whose figures a person has seen, and has chosen to go on."""

    turns: int
    # Holds for a report about one of them.
    covers: ColumnElement[bool]


class _Check(NamedTuple):
    causes: Sequence[Cause]
    percent: float
    what: str


def pause_if_over_limits(service: Service, campaign: Campaign) -> bool:
    """Pauses the roll if a limit is exceeded, and returns whether it did.

    After a resume, only the messages sent since are counted.
    """
    if campaign.winner.holdout if campaign.winner else not campaign.is_ongoing:
        return False
    limits = GuardRailSettings.load(service)
    with service.db.snapshot() as conn:
        reasons = list(_breaches(conn, campaign, limits))
    if reasons:
        with service.db.write() as conn:
            advice = (
                "Going on could get the sender blocked. If the relay was at fault, the bounces "
                "can be lifted on the suppression list."
            )
            pause_and_notify(conn, campaign, " ".join([*reasons, advice]))
            turns = _count_turns(conn, campaign)
            is_in_order = campaign.timed_below is None
            set_value(conn, _key(campaign), turns if is_in_order else [turns, now().isoformat()])
    return bool(reasons)


def _breaches(conn: Connection, campaign: Campaign, limits: GuardRailSettings) -> Iterator[str]:
    checks = [
        _Check(HARD_CAUSES, limits.bounce_percent, "bounced for good"),
        _Check([Cause.COMPLAINT], limits.complaint_percent, "drew a spam complaint"),
        _Check(
            [*SOFT_CAUSES, Cause.DROPPED],
            limits.bounce_percent * SOFT_BOUNCE_FACTOR,
            "were blocked, returned or dropped",
        ),
    ]
    seen = _accepted(conn, campaign)
    for check in checks:
        reported = (
            (bounces.c.campaign_id == campaign.id)
            & bounces.c.cause.in_(check.causes)
            & ~bounces.c.is_lifted
        )
        if breach := _breach(conn, campaign, reported, check.percent / 100, seen):
            yield f"{breach} {check.what}, and the limit is {check.percent:g}%."


def _breach(
    conn: Connection,
    campaign: Campaign,
    reported: ColumnElement[bool],
    limit: float,
    seen: _Accepted,
) -> str | None:
    """Describes the share reported among the messages since `seen`, if it is over the limit.

    The latest reports are also checked on their own. That is against all the positions that they
    span, so in local time the zone that went last is not judged alone.
    """
    start = seen.turns
    messages = func.count(bounces.c.delivery_id.distinct())
    counted = select(messages).where(reported)
    accepted = conn.execute(counted.where(seen.covers)).scalar_one() if start else 0
    count = conn.execute(counted).scalar_one() - accepted
    if not count:
        return None
    if accepted and accepted >= limit * start:
        # A person has let this rate pass, so only a much worse one pauses again.
        limit = max(limit, min(2 * accepted / start, MAX_ACCEPTED_RATE))
    end = _count_turns(conn, campaign, enough=start + int(count / limit) + 1)
    if end > start and is_over_limit(count, end - start, limit):
        return f"{share(count, end - start)} messages"
    latest = select(bounces.c.id).where(reported).order_by(bounces.c.id.desc())
    is_latest = bounces.c.id.in_(latest.limit(LATEST_REPORTS).correlate(None))
    positions = set(
        conn.scalars(select(_POSITION).select_from(bounces).where(is_latest, ~seen.covers))
    )
    if len(positions) < LATEST_REPORTS / 2:
        return None
    # The later half, since a straggler from early in the roll would stretch the span.
    later = sorted(positions)[len(positions) // 2 :]
    span = later[-1] - later[0] + 1
    if is_over_limit(len(later), span, min(2 * limit, max(limit, MAX_ACCEPTED_RATE))):
        return f"{share(len(later), span)} recent messages"
    return None


def _accepted(conn: Connection, campaign: Campaign) -> _Accepted:
    stored = get_value(conn, _key(campaign))
    if isinstance(stored, list):
        return _Accepted(stored[0], datetime.fromisoformat(stored[1]) >= _TURN_AT)
    reviews = select(timeline.c.id).where(
        timeline.c.campaign_id == campaign.id, timeline.c.kind == "review"
    )
    if stored is None:
        stored = campaign.tested if conn.scalar(reviews.limit(1)) else 0
    return _Accepted(int(stored), int(stored) > _POSITION)


def _count_turns(conn: Connection, campaign: Campaign, enough: int | None = None) -> int:
    """How many have had their turn, in the test and in every zone. It may stop at `enough`."""
    if campaign.timed_below is not None:
        had = select(_ROW.position).where(
            _ROW.campaign_id == campaign.id, _ROW.state.in_(_HAD_THEIR_TURN)
        )
        return conn.execute(
            select(func.count()).select_from(had.limit(enough).subquery())
        ).scalar_one()
    # Otherwise positions go out in order, and have no gaps.
    latest = select(_ROW.position).order_by(_ROW.position.desc()).limit(1)
    ends = [
        conn.scalar(latest.where(_ROW.campaign_id == campaign.id, _ROW.state == state))
        for state in _HAD_THEIR_TURN
    ]
    return max((int(end) + 1 for end in ends if end is not None), default=0)


def _key(campaign: Campaign) -> str:
    return f"roll_guard_{campaign.id}"
