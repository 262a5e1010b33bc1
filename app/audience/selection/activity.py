"""Conditions on what contacts did: received, opened, clicked or ordered.

Opens and clicks come from `responses`, which holds only people's and outlives the raw events.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    and_,
    exists,
    false,
    func,
    literal,
    or_,
    select,
    true,
)

from app.audience.selection import imported_activity
from app.clock import now
from app.currency import load_exchange
from app.db.dialect import is_postgres, position, seconds_between, unindexed
from app.db.lineage import lineage
from app.db.tables.audience import contacts, memberships
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DELIVERY_STATES, HANDED_OVER, DeliveryState, deliveries
from app.db.tables.relay import sending_activity
from app.db.tables.responses import ORDER_LEEWAY_SECONDS, ORDER_PERIOD, orders, responses
from app.formatting import plural
from app.tabular.words import fold
from app.tracking import would_be_seen
from app.validation import Name, RowId

Deed = Literal["received", "opened", "clicked", "ordered"]
DEEDS: dict[Deed, tuple[str, str]] = {
    "received": ("received", "did not receive"),
    "opened": ("opened", "did not open"),
    "clicked": ("clicked", "did not click"),
    "ordered": ("ordered", "did not order"),
}
MAX_DAYS = 3650

_RESPONSE_KINDS = {"opened": "open", "clicked": "click"}
_NOT_HANDED_OVER = [state for state in DELIVERY_STATES if state not in HANDED_OVER]
_ROUNDING_ERROR = 1e-6
# A campaign is quicker read whole than searched for more than so many times its recipients.
_SEARCHES_A_ROW = 4


class Activity(BaseModel):
    """With neither `campaign_id` nor `within_days`: in any campaign, at any time."""

    model_config = ConfigDict(extra="forbid")

    did: Deed
    campaign_id: RowId | None = None
    within_days: int | None = Field(default=None, ge=1, le=MAX_DAYS)
    min_days_ago: int | None = Field(default=None, ge=1, le=MAX_DAYS, description="Of `received`.")
    negate: bool = Field(default=False, description="Everyone else of whom it is known.")
    min_count: int | None = Field(default=None, ge=1, le=10**6, description="Of orders.")
    min_total: float | None = Field(
        default=None,
        ge=0,
        le=1e15,
        description="Of their orders in the period, less refunds, in the reporting currency.",
    )
    product: Name | None = Field(
        default=None, description="Part of the name or code of an item in any of those orders."
    )

    @model_validator(mode="after")
    def _only_orders_have_amounts(self) -> Self:
        if self.did != "ordered" and (self.min_count or self.product or self.min_total is not None):
            raise ValueError("A count, a total and a product are only for orders.")
        if self.min_days_ago and (self.did != "received" or self.within_days):
            raise ValueError("“At least (days ago)” is only for mail received, with no period.")
        return self

    def describe(self, campaign_names: dict[int, str]) -> str:
        words = [DEEDS[self.did][self.negate]]
        if self.product:
            words.append(f"“{self.product}”")
        least = [plural(self.min_count, "order")] if self.min_count else []
        if self.min_total is not None:
            least.append(f"{self.min_total:,.15g} spent")
        if least:
            words.append(f"(at least {' and '.join(least)})")
        if self.campaign_id:
            link = {"clicked": "in ", "ordered": "after "}.get(self.did, "")
            words.append(f"{link}“{campaign_names.get(self.campaign_id, 'a deleted campaign')}”")
        elif self.did in ("received", "opened"):
            words.append("any campaign" if self.negate else "a campaign")
        if self.within_days:
            words.append(f"in the last {plural(self.within_days, 'day')}")
        if self.min_days_ago:
            words.append(f"at least {plural(self.min_days_ago, 'day')} ago")
        return " ".join(words)

    def as_sql(
        self,
        conn: Connection,
        only: ColumnElement[bool] | None = None,
        list_ids: Sequence[int] = (),
    ) -> ColumnElement[bool]:
        """A condition on `contacts`. With `only`, it reads the rows of those contacts alone.

        `list_ids` tell of how many people it will be asked, which bears only on its speed.
        """
        few = None
        if only is not None and only is not true():
            few = select(contacts.c.id).where(only).correlate(None)
        since = now() - timedelta(days=self.within_days) if self.within_days else None
        did: ColumnElement[bool]
        if self.min_days_ago:
            did = exists().where(
                deliveries.c.contact_id == contacts.c.id,
                (deliveries.c.campaign_id + 0).in_(conn.scalars(self._campaigns(conn)).all()),
                unindexed(deliveries.c.state).in_(HANDED_OVER),
                deliveries.c.sent_at <= now() - timedelta(days=self.min_days_ago),
            )
        elif self.did == "received":
            did = _received(conn, self._campaigns(conn), since, list_ids, is_all=few is None)
        elif self.did == "ordered":
            did = _ordered(conn, self, since, few)
        else:
            did = _responded(conn, _RESPONSE_KINDS[self.did], self._campaigns(conn), since)
            if not self.campaign_id and imported_activity.is_in_use(conn):
                did |= imported_activity.responded(_RESPONSE_KINDS[self.did], since)
            if self.negate:
                return ~did & would_be_seen(conn, self._campaigns(conn), since, few)
        return ~did if self.negate else did

    def _campaigns(self, conn: Connection) -> Select[int]:
        """Mail in the sandbox reached nobody, so it counts only where its campaign is named."""
        if self.campaign_id:
            return select(campaigns.c.id).where(campaigns.c.id.in_(lineage(conn, self.campaign_id)))
        return select(campaigns.c.id).where(
            campaigns.c.started_at.is_not(None), ~campaigns.c.sandboxed | campaigns.c.is_sample
        )


def sending_since(moment: datetime) -> ColumnElement[bool]:
    """Holds for every campaign that may have sent a message since then, a late resend too."""
    last_active = select(sending_activity.c.at).where(
        sending_activity.c.campaign_id == campaigns.c.id
    )
    # Both times may be a little earlier than the last message.
    margin = moment - timedelta(hours=1)
    return campaigns.c.started_at.is_not(None) & or_(
        campaigns.c.finished_at.is_(None),
        campaigns.c.finished_at >= margin,
        last_active.scalar_subquery() >= margin,
    )


def _received(
    conn: Connection,
    among: Select[int],
    since: datetime | None,
    list_ids: Sequence[int],
    is_all: bool,
) -> ColumnElement[bool]:
    """An unknown delivery counts, since it has probably arrived."""
    recent = among.where(sending_since(since)) if since else among
    row = deliveries.c
    # About how many it has reached. One that is under way may have reached few of its recipients.
    last_sent = select(func.max(row.position)).where(
        row.campaign_id == campaigns.c.id, row.state == DeliveryState.SENT
    )
    reach = func.coalesce(last_sent.scalar_subquery() + 1, 0) if is_all else literal(0)
    sizes = {each[0]: each[1] for each in conn.execute(recent.add_columns(reach))}
    if not (ids := sorted(sizes, key=lambda each: (sizes[each], each), reverse=True)):
        return false()
    in_period = select(true())
    if since:
        later = conn.scalars(among.where(campaigns.c.started_at >= since)).all()
        in_period = in_period.where(or_(row.campaign_id.in_(later), row.sent_at >= since))
    theirs = in_period.where(row.contact_id == contacts.c.id).correlate(contacts)
    is_handed_over = unindexed(row.state).in_(HANDED_OVER)
    if not is_all:
        return theirs.where(row.campaign_id.in_(ids), is_handed_over).exists()
    # The largest settles most people. The rest cost a search for each large campaign.
    largest = ids[0]
    del sizes[largest]
    small = _read_whole(conn, sizes, list_ids)
    large = sorted(sizes.keys() - small)
    parts: list[ColumnElement[bool]]
    if not is_postgres(conn):
        parts = [theirs.where(_was_sent_in(each)).exists() for each in ([largest], large) if each]
        if small:
            people = in_period.with_only_columns(row.contact_id).where(
                row.campaign_id.in_(small), row.state.in_(HANDED_OVER)
            )
            parts.append(contacts.c.id.in_(people.correlate(None)))
        return or_(*parts)
    parts = [theirs.where(row.campaign_id == largest, row.state.in_(HANDED_OVER)).exists()]
    if large:
        # Without the limit, PostgreSQL would hash every delivery of every campaign.
        in_another = theirs.where(row.campaign_id.in_(large), is_handed_over).limit(1)
        # Not IS NULL, which the planner takes for so rare that it would hash nothing.
        parts.append(func.coalesce(in_another.scalar_subquery(), false()))
    if small:
        of_one = in_period.where(row.campaign_id == campaigns.c.id, row.state.in_(HANDED_OVER))
        array = of_one.with_only_columns(func.array_agg(row.contact_id)).correlate(campaigns)
        # The planner takes any array for a short one, so it hashes these whatever its statistics.
        reached = select(func.unnest(array.scalar_subquery())).where(campaigns.c.id.in_(small))
        parts.append(contacts.c.id.in_(reached.correlate(None)))
    return or_(*parts)


def _was_sent_in(ids: list[int]) -> ColumnElement[bool]:
    """Most deliveries were sent. Setting the others aside leaves a search of the index alone."""
    other = deliveries.alias("unsent").c
    is_unsent = other.campaign_id.in_(ids) & other.state.in_(_NOT_HANDED_OVER)
    unsent = select(other.id).where(is_unsent)
    return deliveries.c.campaign_id.in_(ids) & deliveries.c.id.not_in(unsent)


def _read_whole(conn: Connection, sizes: dict[int, int], list_ids: Sequence[int]) -> list[int]:
    """The small campaigns, unless the lists are short enough to search them for each member."""
    everyone = conn.scalar(select(func.max(contacts.c.id))) or 0
    small = {each: size for each, size in sizes.items() if _SEARCHES_A_ROW * size < everyone}
    if not (list_ids and any(small.values())):
        return []
    members = conn.scalar(select(func.count()).where(memberships.c.list_id.in_(list_ids))) or 0
    return list(small) if members * len(small) > _SEARCHES_A_ROW * sum(small.values()) else []


def _responded(
    conn: Connection, kind: str, among: Select[int], since: datetime | None
) -> ColumnElement[bool]:
    row = responses.c
    theirs = exists().where(
        row.kind == kind,
        row.contact_id == contacts.c.id,
        # The sum keeps the search on the index of contacts, and off that of arms.
        (row.campaign_id + 0).in_(conn.scalars(among).all()),
    )
    return theirs.where(row.at >= since) if since else theirs


def _ordered(
    conn: Connection, asked: Activity, since: datetime | None, few: Select[int] | None
) -> ColumnElement[bool]:
    """An order that was refunded in full does not count. A free one does."""
    order = orders.c
    kept = order.value - order.refunded
    counts = ~order.is_refund & or_(kept > _ROUNDING_ERROR, func.abs(order.value) == 0)
    buyers: Select[Any] = select(order.contact_id).where(order.contact_id.is_not(None))
    if few is not None:
        buyers = buyers.where(order.contact_id.in_(few))
    if since:
        buyers = buyers.where(order.occurred_at >= since)
    if asked.campaign_id:
        buyers = buyers.where(_follows(conn, asked.campaign_id))
    groups = []
    if asked.product:
        has_it = position(conn, order.products, " ".join(fold(asked.product).split())) > 0
        groups.append(buyers.where(counts, has_it))
    if asked.min_count or asked.min_total is not None:
        enough = func.count().filter(counts) >= (asked.min_count or 1)
        if asked.min_total is not None:
            rate = load_exchange(conn).rate_of(order.currency)
            has_spent = func.sum(kept * rate) >= asked.min_total - _ROUNDING_ERROR
            # Without a rate, nobody can tell that they have spent less.
            is_unknown = func.count().filter(counts, rate.is_(None)) > 0
            enough &= or_(has_spent, is_unknown) if asked.negate else has_spent
        groups.append(buyers.group_by(order.contact_id).having(enough))
    return and_(*(_is_among(conn, each) for each in groups or [buyers.where(counts)]))


def _follows(conn: Connection, campaign_id: int) -> ColumnElement[bool]:
    """Of an order: it counts for the campaign."""
    window = select(campaigns.c.window_seconds).where(campaigns.c.id == campaign_id)
    period = ORDER_PERIOD.total_seconds() + (conn.scalar(window) or 0)
    ids = lineage(conn, campaign_id)
    delay = seconds_between(conn, deliveries.c.sent_at, orders.c.occurred_at)
    follows = (
        exists()
        .where(
            deliveries.c.contact_id == orders.c.contact_id,
            deliveries.c.campaign_id.in_(ids),
            unindexed(deliveries.c.state).in_((*HANDED_OVER, DeliveryState.HOLDOUT)),
            delay.between(-ORDER_LEEWAY_SECONDS, period),
        )
        .correlate(orders)
    )
    # Earlier orders need no search for their delivery. The hour allows for clocks that differ.
    start = conn.scalar(select(func.min(campaigns.c.launched_at)).where(campaigns.c.id.in_(ids)))
    return follows & (orders.c.occurred_at >= start - timedelta(hours=1)) if start else follows


def _is_among(conn: Connection, buyers: Select[Any]) -> ColumnElement[bool]:
    if not is_postgres(conn):
        return contacts.c.id.in_(buyers)
    # PostgreSQL answers NOT IN by a scan for each contact once the buyers outgrow its memory.
    found = buyers.subquery()
    return exists().where(found.c.contact_id == contacts.c.id).correlate(contacts)
