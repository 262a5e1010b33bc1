"""Sums up all campaigns: what is running, what needs a person, and what testing has earned."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection, exists, func, select

from app import clock
from app.audience.arrivals import count_arrivals_of
from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, load_campaigns
from app.campaigns.ongoing import progress
from app.campaigns.run.delays import import_reason
from app.campaigns.run.gains import TotalGain, total_gains
from app.db.tables.campaigns import IS_ONGOING, SENDS_MAIL, CampaignState, campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.relay import holds
from app.delivery.pending_imports import pending_imports
from app.delivery.progress import as_shown, backoff_reason
from app.formatting import plural
from app.reports.campaign import Arrivals, Counted, Status, status_of

# For this long after a campaign ends, its unknown deliveries still call for a look.
_RECENT = timedelta(days=3)

_ROW = campaigns.c
_IS_LAUNCHED = _ROW.state.not_in((CampaignState.DRAFT, CampaignState.CANCELLED))
_STOPPED = (CampaignState.REVIEW, CampaignState.PAUSED)


@dataclass(frozen=True)
class Running:
    campaign: Campaign
    status: Status


@dataclass(frozen=True)
class Attention:
    campaign_id: int
    name: str
    reason: str


@dataclass(frozen=True)
class Overview:
    running: list[Running]
    running_count: int
    attention: list[Attention]
    gains: list[TotalGain]


def overview_of(conn: Connection, limit: int | None = None) -> Overview:
    """The newest come first. With a `limit` on those running, ongoing ones come last."""
    order = (_ROW.id.desc(),) if limit is None else (IS_ONGOING, _ROW.id.desc())
    query = select(_ROW.id).where(_IS_LAUNCHED, _ROW.finished_at.is_(None))
    ids = conn.scalars(query.order_by(*order)).all()
    running = load_campaigns(conn, ids[:limit])
    counted = _count_ongoing(conn, [each for each in running if each.trigger])
    return Overview(
        running=[Running(each, status_of(conn, each, counted.get(each.id))) for each in running],
        running_count=len(ids),
        attention=list(_attention(conn)),
        gains=total_gains(conn),
    )


def _count_ongoing(conn: Connection, ongoing: list[Campaign]) -> dict[int, Counted]:
    """In a few queries, since each step of every series is running all the time."""
    if not (ids := [each.id for each in ongoing]):
        return {}
    states, arrived = progress.count_states(conn, ids), count_arrivals_of(conn, ids)
    tested, rolled = progress.count_tested(conn, ids), progress.count_rolled(conn, ids)
    untracked = progress.count_untracked(conn, ids)
    held, has_imports = set(conn.scalars(select(holds.c.campaign_id))), bool(pending_imports(conn))

    def of(campaign: Campaign) -> Counted:
        id_ = campaign.id
        arrivals = Arrivals.of(campaign, arrived[id_], tested[id_], rolled[id_])
        states[id_][DeliveryState.PENDING] += arrivals.waiting
        return Counted(
            deliveries=as_shown(states[id_]),
            arrivals=arrivals,
            untracked=untracked[id_],
            relay_trouble=backoff_reason(conn, id_) if id_ in held else None,
            awaited_import=import_reason(conn, campaign) if has_imports else None,
        )

    return {each.id: of(each) for each in ongoing}


def _attention(conn: Connection) -> Iterator[Attention]:
    since = clock.now() - _RECENT
    unknown = (deliveries.c.campaign_id == _ROW.id) & (deliveries.c.state == DeliveryState.UNKNOWN)
    latest = select(func.max(deliveries.c.sent_at)).where(unknown).scalar_subquery()
    query = select(
        _ROW.id,
        (_ROW.state.in_(_STOPPED) | ~SENDS_MAIL).label("may_wait"),
        exists().where(holds.c.campaign_id == _ROW.id).label("is_held"),
        select(func.count()).where(unknown).scalar_subquery().label("unknown"),
        # An ongoing campaign does not end, so its deliveries' own age must end the reminder.
        (~IS_ONGOING | (latest > since)).label("is_recent"),
    ).where(_IS_LAUNCHED, _ROW.finished_at.is_(None) | (_ROW.finished_at > since))
    rows = [
        row
        for row in conn.execute(query.order_by(_ROW.id.desc()))
        if row.may_wait or row.is_held or (row.unknown and row.is_recent)
    ]
    for row, campaign in zip(rows, load_campaigns(conn, [row.id for row in rows]), strict=True):
        reasons: list[str | None] = []
        if campaign.state in _STOPPED:
            reasons += campaign.review_reasons or ["It is paused until someone resumes it."]
        reasons.append(channel_of(campaign).awaited_action(campaign))
        if row.is_held:
            reasons.append(backoff_reason(conn, campaign.id))
        if row.unknown and row.is_recent:
            reasons.append(f"{plural(row.unknown, 'message')} may or may not have arrived.")
        if any(reasons):
            yield Attention(campaign.id, campaign.name, " ".join(filter(None, reasons)))
