"""Creates a campaign's deliveries in a seeded random order, and assigns variants to them.

A selection stores the shuffled contact ids in parts, which is quick. A worker then turns each part
into rows in a short transaction of its own, so that a large launch blocks nobody.
"""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    LargeBinary,
    and_,
    case,
    cast,
    delete,
    exists,
    func,
    insert,
    literal,
    select,
    true,
    update,
)

from app.campaigns.models import Campaign
from app.campaigns.state import update_campaign
from app.clock import now
from app.db.dialect import is_postgres, numbered, prefer_indexes
from app.db.tables.campaigns import CampaignState, campaigns, enrolment_parts, waves
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.selections import selections
from app.service import Service

if TYPE_CHECKING:
    from app.campaigns.channels.interface import Selected

PART_SIZE = 20_000
# One connection keeps only one of the server's cores busy.
_POSTGRESQL_WRITERS = 2

_IS_COMPLETE = enrolment_parts.c.campaign_id.not_in(select(selections.c.campaign_id))
HAS_PARTS = exists().where(_IS_COMPLETE)


def store_parts(selected: "Selected") -> None:
    store = insert(enrolment_parts).values(campaign_id=selected.campaign.id)
    for number, ids in enumerate(selected.order.parts(PART_SIZE)):
        with selected.write() as conn:
            conn.execute(store.values(first_position=number * PART_SIZE, contact_ids=ids.tobytes()))


def discard_parts(conn: Connection, campaign_id: int) -> bool:
    """Deletes a few. Returns False if none was left."""
    theirs, position = (
        enrolment_parts.c.campaign_id == campaign_id,
        enrolment_parts.c.first_position,
    )
    some = select(position).where(theirs).limit(20).correlate(None)
    return conn.execute(delete(enrolment_parts).where(theirs, position.in_(some))).rowcount > 0


def has_deliveries(service: Service, campaign_id: int, below_position: int) -> bool:
    """Whether every delivery below this position has been created."""
    parts = enrolment_parts.c
    missing = exists().where(
        parts.campaign_id == campaign_id, parts.first_position < below_position
    )
    with service.db.read() as conn:
        return not conn.scalar(select(missing))


def create_deliveries(service: Service, stopping: Event) -> None:
    writers = 1 if service.db.is_sqlite else _POSTGRESQL_WRITERS
    with ThreadPoolExecutor(writers) as pool:
        for writer in [pool.submit(_create_parts, service, stopping) for _ in range(writers)]:
            writer.result()


def _create_parts(service: Service, stopping: Event) -> None:
    while not stopping.is_set():
        with service.db.write() as conn:
            if not create_part(conn):
                return
        service.db.give_way()


def create_part(conn: Connection) -> bool:
    """Turns one stored part into deliveries. Returns False if none is left."""
    parts = enrolment_parts.c
    # The lowest position first, so a small campaign does not wait for a large one.
    first = select(enrolment_parts).order_by(parts.first_position, parts.campaign_id).limit(1)
    part = conn.execute(first.where(_IS_COMPLETE).with_for_update(skip_locked=True)).first()
    if part is None:
        return False
    ids = np.frombuffer(part.contact_ids, "<i8").tolist()
    contact_id, index = numbered(conn, ids)
    rows = select(literal(part.campaign_id), contact_id, index + part.first_position)
    conn.execute(insert(deliveries).from_select(["campaign_id", "contact_id", "position"], rows))
    same = (parts.campaign_id == part.campaign_id) & (parts.first_position == part.first_position)
    conn.execute(delete(enrolment_parts).where(same))
    counting = update(campaigns).where(campaigns.c.id == part.campaign_id)
    complete = conn.scalar(
        counting.values(enrolled=campaigns.c.enrolled + len(ids)).returning(
            campaigns.c.enrolled == campaigns.c.population
        )
    )
    if complete and part.first_position and is_postgres(conn):
        # Otherwise the query planner takes the new campaign for an empty one.
        conn.exec_driver_sql(
            "ANALYZE (SKIP_LOCKED) deliveries (campaign_id, state, position, wave)"
        )
    return True


def interleave(sizes: Sequence[int]) -> NDArray[np.intp]:
    """Returns the arm for each position, spread evenly so that no arm has longer to respond."""
    moments = np.concatenate([(np.arange(size) + 0.5) / max(size, 1) for size in sizes])
    return np.repeat(np.arange(len(sizes)), sizes)[np.argsort(moments, kind="stable")]


def release_wave(
    conn: Connection, campaign: Campaign, sizes: Sequence[int], explanation: str, **values: Any
) -> None:
    """Assigns variants to the next recipients, and allows them to be sent."""
    number, first = len(campaign.waves) + 1, campaign.tested
    update_campaign(
        conn,
        campaign,
        ("wave", explanation),
        state=CampaignState.TESTING,
        released=first + sum(sizes),
        next_step_at=None,
        **values,
    )
    wave = {"number": number, "sizes": list(sizes), "explanation": explanation}
    conn.execute(insert(waves).values(campaign_id=campaign.id, started_at=now(), **wave))
    # A byte for each turn, and no join: PostgreSQL takes a new campaign for an empty one, and
    # would compare every row with every position.
    turns = literal(interleave(sizes).astype(np.uint8).tobytes(), LargeBinary)
    turn = func.substr(turns, cast(deliveries.c.position - first + 1, Integer), 1)
    variant_ids = [
        (literal(bytes([arm]), LargeBinary), variant.id)
        for arm, variant in enumerate(campaign.variants)
    ]
    in_wave = update(deliveries).where(
        deliveries.c.campaign_id == campaign.id,
        deliveries.c.state == DeliveryState.PENDING,
        deliveries.c.position >= first,
        deliveries.c.position < first + sum(sizes),
    )
    conn.execute(in_wave.values(wave=number, variant_id=case(*variant_ids, value=turn)))


def withdraw_unsent_test(conn: Connection, campaign: Campaign) -> int:
    """Moves the recipients whom the test has not reached into the roll, and counts them."""
    unsent = update(deliveries).where(_is_unsent_test(campaign))
    return conn.execute(unsent.values(wave=0, variant_id=None)).rowcount


def count_unsent_test(conn: Connection, campaign: Campaign) -> Counter[int]:
    """Counts the test's deliveries that are still pending, by variant id."""
    unsent = select(deliveries.c.variant_id, func.count()).where(
        _is_unsent_test(campaign), deliveries.c.wave > 0
    )
    return Counter(dict(conn.execute(unsent.group_by(deliveries.c.variant_id)).all()))


def _is_unsent_test(campaign: Campaign) -> ColumnElement[bool]:
    return and_(
        deliveries.c.campaign_id == campaign.id,
        deliveries.c.state == DeliveryState.PENDING,
        # An ongoing campaign has also given variants to arrivals outside the test.
        true() if campaign.is_ongoing else deliveries.c.position < campaign.tested,
    )


def discard_deliveries(service: Service, campaign_id: int) -> None:
    """Deletes what an unscheduled launch left behind, a part at a time, while it is a draft."""
    is_draft = select(campaigns.c.id).where(
        campaigns.c.id == campaign_id, campaigns.c.state == CampaignState.DRAFT
    )
    part = select(deliveries.c.id).where(deliveries.c.campaign_id == campaign_id).limit(PART_SIZE)
    while True:
        with service.db.write() as conn:
            if not conn.scalar(is_draft.with_for_update(key_share=True)):
                return
            prefer_indexes(conn)
            if not conn.execute(delete(deliveries).where(deliveries.c.id.in_(part))).rowcount:
                return
        service.db.give_way()
