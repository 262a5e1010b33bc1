"""Selects and counts the deliveries that make up each arm's sample."""

from datetime import datetime
from typing import Protocol

from sqlalchemy import ColumnElement, Connection, and_, func, select, text

from app.db.dialect import is_postgres
from app.db.tables.campaigns import variants
from app.db.tables.deliveries import DeliveryState, deliveries

IN_SAMPLE = deliveries.c.state.in_((DeliveryState.SENT, DeliveryState.HOLDOUT))


class CampaignFacts(Protocol):
    """What this package reads of a campaign. `Campaign` itself is in a higher layer."""

    @property
    def id(self) -> int: ...
    @property
    def metric(self) -> str: ...
    @property
    def window_seconds(self) -> int: ...
    @property
    def winner_id(self) -> int | None: ...
    @property
    def is_ongoing(self) -> bool: ...
    @property
    def has_own_windows(self) -> bool: ...
    @property
    def created_at(self) -> datetime: ...
    @property
    def launched_at(self) -> datetime | None: ...
    @property
    def started_at(self) -> datetime | None: ...
    @property
    def finished_at(self) -> datetime | None: ...


def in_test(conn: Connection, campaign: CampaignFacts) -> ColumnElement[bool]:
    # Spelled as in the partial index, which a bound parameter would not match.
    tested = "deliveries.wave > 0"
    if not is_postgres(conn):
        # Or it searches by this range, and not by the wave and the variant that are asked for.
        tested = f"likely({tested})"
    return and_(deliveries.c.campaign_id == campaign.id, text(tested))


def sample_sizes(conn: Connection, campaign: CampaignFacts, wave: int) -> dict[int, int]:
    """By variant id. Wave 0 is the roll."""
    if wave:
        # A range of the index for each variant is counted much faster than groups are.
        theirs = (deliveries.c.wave == wave) & (deliveries.c.variant_id == variants.c.id)
        size = (
            select(func.count()).where(in_test(conn, campaign), theirs, IN_SAMPLE).scalar_subquery()
        )
        sizes = select(variants.c.id, size).where(variants.c.campaign_id == campaign.id)
        return dict(conn.execute(sizes).all())
    if campaign.winner_id is None:
        return {}
    everyone = select(func.count()).where(deliveries.c.campaign_id == campaign.id, IN_SAMPLE)
    tested = select(func.count()).where(in_test(conn, campaign), IN_SAMPLE)
    rolled = select(everyone.scalar_subquery() - tested.scalar_subquery())
    return {campaign.winner_id: conn.execute(rolled).scalar_one()}
