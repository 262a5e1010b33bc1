"""Says who is still waiting for their hour, and until when."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from app.campaigns.models import Campaign
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery.due_counts import coming_turns
from app.delivery.due_times import readers
from app.delivery.local_time import parse_zone

_TURNS_LISTED = 8
_ZONES_NAMED = 3
# Positions are random, so the first are a fair sample.
_SAMPLE = 200

_ROW = deliveries.c


@dataclass(frozen=True)
class Turn:
    """`zones` are the commonest among its people."""

    at: datetime
    people: int
    zones: list[str]


@dataclass(frozen=True)
class Waiting:
    """Those whose local time has not come. `turns` are the next few."""

    people: int
    last_at: datetime
    turns: list[Turn]


def waiting_of(conn: Connection, campaign: Campaign) -> Waiting | None:
    if campaign.timed_below is None or campaign.finished_at:
        return None
    is_pending = (_ROW.campaign_id == campaign.id) & (_ROW.state == DeliveryState.PENDING)
    counts = coming_turns(conn, campaign.id)
    turns = []
    for at, people in counts[:_TURNS_LISTED]:
        sample = readers(campaign.time_zone_field).where(is_pending, _ROW.due_at == at)
        rows = conn.execute(sample.order_by(_ROW.position).limit(_SAMPLE))
        found = (parse_zone(row.zone or "") for row in rows)
        zones = Counter(str(zone or campaign.time_zone) for zone in found)
        turns.append(Turn(at, people, [name for name, _ in zones.most_common(_ZONES_NAMED)]))
    return Waiting(sum(people for _, people in counts), counts[-1][0], turns) if counts else None
