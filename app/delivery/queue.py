"""Chooses the campaign that sends next, and claims its deliveries."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import (
    Connection,
    Exists,
    Row,
    Select,
    Update,
    bindparam,
    case,
    exists,
    func,
    select,
    update,
)

from app.clock import now
from app.db.dialect import numbered, prefer_indexes
from app.db.tables.audience import contacts
from app.db.tables.campaigns import IS_SENDING, SENDING_STATES, CampaignState, campaigns, variants
from app.db.tables.deliveries import QUEUED_STATES, DeliveryState, deliveries
from app.db.tables.relay import holds
from app.delivery.arrivals import endings, event_fields
from app.delivery.due_times import keep_allowed
from app.delivery.models import (
    Batch,
    ClaimedDelivery,
    Outcome,
    Recipient,
    SendingCampaign,
    SendingVariant,
)
from app.delivery.screening import UNSUBSCRIBED, skip_reasons
from app.delivery.sender.leases import IS_UNCLAIMED
from app.delivery.shown_blocks import shown_fields
from app.mail.content import Content
from app.tracking import TRACKED_METRICS, is_tracked

CANCELLED = "cancelled"
# Retries and resends also go out once the first attempts are over.
RETRYING_STATES = (*SENDING_STATES, CampaignState.REVIEW, CampaignState.DONE)

_Row = Row[*tuple[Any, ...]]
_ROW = deliveries.c
_IS_PENDING = (_ROW.state == DeliveryState.PENDING) & IS_UNCLAIMED
_HAS_COME = _ROW.due_at <= bindparam("now", callable_=now)
_IS_DUE = _HAS_COME & (_ROW.state == DeliveryState.RETRYING) & IS_UNCLAIMED
_OF_CAMPAIGN = _ROW.campaign_id == campaigns.c.id
# Whoever was taken out of the test has no variant until there is a winner.
_HAS_VARIANT = func.coalesce(_ROW.variant_id, campaigns.c.winner_id).is_not(None)
# Ordered, so that no planner is tempted to scan the table for it. From the end, since PostgreSQL
# keeps the entries of sent rows at the start until a vacuum.
_LAST_PENDING = (
    select(_ROW.position)
    .where(_OF_CAMPAIGN, _IS_PENDING, _ROW.position < campaigns.c.released, _HAS_VARIANT)
    .order_by(_ROW.position.desc())
    .limit(1)
)
_FIRST_DUE = select(_ROW.due_at).where(_OF_CAMPAIGN, _IS_DUE).order_by(_ROW.due_at).limit(1)
# In local time, first attempts go by their due times, and not by position.
_FIRST_TIMED = (
    select(_ROW.position).where(_OF_CAMPAIGN, _IS_PENDING, _HAS_COME).order_by(_ROW.due_at).limit(1)
)
_HAS_PENDING = IS_SENDING & case(
    (campaigns.c.timed_below.is_(None), _LAST_PENDING.scalar_subquery()),
    else_=_FIRST_TIMED.scalar_subquery(),
).is_not(None)
_HAS_DUE = _FIRST_DUE.scalar_subquery().is_not(None)
_IS_BACKING_OFF = exists().where(
    holds.c.campaign_id == campaigns.c.id,
    holds.c.until > bindparam("now"),
    holds.c.settings_mark == bindparam("settings_mark"),
)
WITH_WORK = select(
    *(column for column in campaigns.c if column.name in SendingCampaign._fields),
    _HAS_PENDING.label("has_pending"),
    _HAS_DUE.label("has_due"),
)
READY = WITH_WORK.where(
    campaigns.c.state.in_(RETRYING_STATES),
    campaigns.c.sandboxed == bindparam("sandboxed"),
    ~_IS_BACKING_OFF,
    _HAS_PENDING | _HAS_DUE,
)


def has_queued(*, sandboxed: bool) -> Exists:
    """Whether any campaign is `READY`, or would be but for a relay's trouble."""
    is_ours = campaigns.c.state.in_(RETRYING_STATES) & (campaigns.c.sandboxed == sandboxed)
    return select(campaigns.c.id).where(is_ours, _HAS_PENDING | _HAS_DUE).exists()


def first_due_at(state: DeliveryState) -> Select[datetime]:
    """Of each campaign's rows in this state."""
    timed = select(_ROW.due_at).where(_OF_CAMPAIGN, _ROW.state == state, _ROW.due_at.is_not(None))
    return timed.order_by(_ROW.due_at).limit(1)


HAS_RETRIES = first_due_at(DeliveryState.RETRYING).scalar_subquery().is_not(None)


def requeue(delivery: ClaimedDelivery) -> Outcome:
    """Returns a delivery to the queue without counting a refusal."""
    if delivery.retry_at is None and not delivery.is_attempted:
        return Outcome(delivery, DeliveryState.PENDING)
    # Its campaign may have ended while this was taken for lost, and then only retries go out.
    return Outcome(delivery, DeliveryState.RETRYING, retry_at=delivery.retry_at or now())


def _claim_of(wanted: Select[int]) -> Update:
    variant = func.coalesce(_ROW.variant_id, bindparam("winner", type_=_ROW.variant_id.type))
    # It has no variant if a person rolled a moment ago, after the campaign's row was read.
    free = wanted.where(_ROW.campaign_id == bindparam("campaign"), variant.is_not(None))
    free = free.limit(bindparam("size"))
    # Materialised: PostgreSQL may otherwise run the subquery again, and claim too many.
    picked = free.with_for_update(skip_locked=True, of=deliveries).cte().prefix_with("MATERIALIZED")
    return (
        update(deliveries)
        .where(_ROW.id.in_(select(picked)))
        .values(
            lease_id=bindparam("lease"), variant_id=variant, content_revision=bindparam("revision")
        )
        .returning(
            *_ROW["position", "id", "contact_id", "variant_id"],
            *_ROW["refusals", "due_at", "refused_alone", "wave", "is_untracked"],
        )
    )


_CLAIM_DUE = _claim_of(select(_ROW.id).where(_IS_DUE).order_by(_ROW.due_at))
_CLAIM_TIMED = _claim_of(
    select(_ROW.id).where(_IS_PENDING, _HAS_COME).order_by(_ROW.due_at, _ROW.position)
)
_CLAIM_PENDING = _claim_of(
    select(_ROW.id)
    .where(_IS_PENDING, _ROW.position < bindparam("released"))
    .order_by(_ROW.position)
)


def claim(conn: Connection, lease_id: int, batch: Batch, size: int) -> list[ClaimedDelivery]:
    """Claims up to `size` rows, and settles at once those that are to get no message."""
    campaign = batch.campaign
    # A probe is a fresh row where there is one, so that no one recipient bears a whole outage.
    takes_due = campaign.has_due and not (batch.is_probe and campaign.has_pending)
    asked = {
        "now": now(),
        "campaign": campaign.id,
        "released": campaign.released,
        "winner": campaign.winner_id,
        "lease": lease_id,
        "revision": campaign.content_revision,
        "size": size,
    }
    prefer_indexes(conn)
    fresh = _CLAIM_TIMED if campaign.keeps_local_time else _CLAIM_PENDING
    rows = sorted(conn.execute(_CLAIM_DUE if takes_due else fresh, asked).all(), key=tuple)
    # First, so that whoever is put off is screened when their time does come.
    expiries = keep_allowed(conn, campaign, batch.variants, [row.id for row in rows])
    rows = [row for row in rows if row.id in expiries]
    skipped = defaultdict(list)
    if campaign.trigger:
        ended = endings(conn, campaign.id, [row.id for row in rows])
        for row_id, reason in ended.items():
            skipped[reason].append(row_id)
        rows = [row for row in rows if row.id not in ended]
    mailable = _subscribed_among(conn, [row.contact_id for row in rows])
    rows = _note_tracking(conn, campaign, rows, mailable, are_retries=takes_due)
    reasons = skip_reasons(conn, campaign, list(mailable), batch.cap)
    claimed, holdouts = [], []
    for _, row_id, contact_id, variant_id, refusals, due_at, alone, _, _ in rows:
        if contact_id not in mailable or contact_id in reasons:
            skipped[reasons.get(contact_id, UNSUBSCRIBED)].append(row_id)
        elif batch.variants[variant_id].holdout:
            holdouts.append(row_id)
        else:
            contact, retry_at = mailable[contact_id], due_at if takes_due else None
            delivery = ClaimedDelivery(row_id, batch, variant_id, contact, refusals, retry_at)
            delivery.refused_alone, delivery.expires_at = bool(alone), expiries[row_id]
            claimed.append(delivery)
    # A later arrival takes their place in the test.
    place = {"wave": 0} if campaign.trigger else {}
    for reason, ids in skipped.items():
        _settle(conn, ids, state=DeliveryState.SKIPPED, detail=reason, failed_at=now(), **place)
    _settle(conn, holdouts, state=DeliveryState.HOLDOUT, sent_at=now())
    contents = (variant.content for variant in batch.variants.values())
    if shown := shown_fields(conn, contents, campaign.audience.get("list_ids", []), list(mailable)):
        for delivery in claimed:
            delivery.shown_fields = shown[delivery.contact.id]
    if campaign.trigger:
        fields = event_fields(conn, [delivery.id for delivery in claimed])
        for delivery in claimed:
            delivery.event_fields = fields.get(delivery.id)
    return claimed


def _note_tracking(
    conn: Connection,
    campaign: SendingCampaign,
    rows: list[_Row],
    mailable: dict[int, Recipient],
    *,
    are_retries: bool,
) -> list[_Row]:
    """Marks the messages that are not tracked, and returns the rows that are to go out now.

    Whoever has stopped being tracked since the launch leaves a test of clicks or opens, and waits
    for the winner. An arrival or a retry cannot wait, and keeps its variant.
    """
    untracked = {contact.id for contact in mailable.values() if not contact.is_tracked}
    again = [row.id for row in rows if row.is_untracked and row.contact_id not in untracked]
    _change(conn, again, is_untracked=None)
    if not untracked:
        return rows
    theirs = [row for row in rows if row.contact_id in untracked]
    _change(conn, [row.id for row in theirs], is_untracked=True)
    tested = [row for row in theirs if row.wave and campaign.metric in TRACKED_METRICS]
    _change(conn, [row.id for row in tested], wave=0)
    waiting = {row.id for row in tested if not (campaign.trigger or are_retries)}
    _change(conn, list(waiting), variant_id=None, lease_id=None, due_at=None, detail=None)
    return [row for row in rows if row.id not in waiting]


def variants_of(conn: Connection, campaign_id: int) -> dict[int, SendingVariant]:
    found = {}
    rows = select(variants, campaigns.c.content_revision).join(campaigns)
    for row in conn.execute(rows.where(campaigns.c.id == campaign_id)):
        content = Content(
            subject=row.subject,
            body=row.body,
            format=row.format,
            preheader=row.preheader,
            from_name=row.from_name,
            compiler_version=row.compiler_version,
            known_links=tuple(row.links) if row.content_revision else (),
        )
        found[row.id] = SendingVariant(row.holdout, content, row.arrive_at)
    return found


def _subscribed_among(conn: Connection, contact_ids: list[int]) -> dict[int, Recipient]:
    wanted = contacts.c.id.in_(select(numbered(conn, contact_ids)[0]))
    query = select(*contacts.c[Recipient._fields[:-1]], is_tracked(conn))
    found = map(Recipient._make, conn.execute(query.where(wanted)).all())
    return {contact.id: contact for contact in found if contact.status == "subscribed"}


def _settle(conn: Connection, ids: list[int], **values: object) -> None:
    _change(conn, ids, due_at=None, **values)


def _change(conn: Connection, ids: list[int], **values: object) -> None:
    if ids:
        conn.execute(update(deliveries).where(_ROW.id.in_(ids)).values(values))


class CampaignScheduler:
    """Chooses the campaign that sends next.

    Tests go ahead of rolls, since a late test delays a whole campaign. So does an ongoing
    campaign, whose recipients expect its mail now. Equals take turns.
    """

    def __init__(self) -> None:
        self._last_turn: dict[int, int] = {}
        self._turn = 0

    def choose(self, ready: Sequence[SendingCampaign]) -> SendingCampaign:
        def rank(campaign: SendingCampaign) -> tuple[bool, int]:
            can_wait = campaign.winner_id is not None and not campaign.trigger
            return can_wait, self._last_turn.get(campaign.id, 0)

        return min(ready, key=rank)

    def served(self, campaign_id: int) -> None:
        self._turn += 1
        self._last_turn[campaign_id] = self._turn


def skip_pending(conn: Connection, campaign_id: int, reason: str, limit: int = 5000) -> int:
    """Skips up to `limit` queued rows, claimed or not, and returns how many.

    A message in flight may still come back to the queue: go on until none is outstanding.
    """
    skipped = 0
    for state in QUEUED_STATES:
        queued = select(_ROW.id).where(_ROW.campaign_id == campaign_id, _ROW.state == state)
        chosen = queued.order_by(_ROW.position).limit(limit - skipped).with_for_update()
        skipped += conn.execute(
            update(deliveries)
            .where(_ROW.id.in_(chosen))
            .values(state=DeliveryState.SKIPPED, detail=reason, lease_id=None, due_at=None)
            .values(failed_at=now())
        ).rowcount
    return skipped


def fail_retries(conn: Connection, campaign_id: int, reason: str) -> int:
    """Fails the rows that wait for a retry, and returns how many. A person can resend them."""
    waiting = update(deliveries).where(
        _ROW.campaign_id == campaign_id, _ROW.state == DeliveryState.RETRYING
    )
    values = {"detail": reason, "failed_at": now(), "lease_id": None, "due_at": None}
    return conn.execute(waiting.values(state=DeliveryState.FAILED, **values)).rowcount
