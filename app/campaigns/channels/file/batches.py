"""Draws the batches of the test and the roll, hands them out, and records that they were sent."""

import re
from collections import UserString
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, Text, cast, func, insert, select, update

from app.audience.contacts import BUILT_IN_FIELDS
from app.audience.search import all_pages
from app.audience.selection.query import Audience, contact_ids
from app.campaigns import notices
from app.campaigns.channels.file.customers import OPT_OUTS, file_of, require_file_channel
from app.campaigns.lifecycle import start_window, update_last_wave
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.run.recipients import PART_SIZE
from app.campaigns.run.shuffle import Ids, Pile
from app.campaigns.schemas import in_utc
from app.campaigns.state import record, update_campaign
from app.clock import now
from app.db.dialect import numbered
from app.db.records import all_as
from app.db.tables.audience import contacts, lists
from app.db.tables.batches import batches, customers
from app.db.tables.campaigns import CampaignState, waves
from app.db.tables.deliveries import DeliveryState
from app.delivery.pending_imports import import_in_the_way
from app.errors import ConflictError, InputError, NotFoundError
from app.formatting import local_time, plural
from app.service import Service
from app.tabular.words import term

Source = Literal["orders", "responders", "totals"]

# A form gives whole minutes, and another machine's clock is not ours.
_LEEWAY = timedelta(minutes=1)
# A balance, a phone number, a dash, or what is guarded already. None can call a function.
_HARMLESS = re.compile(r"[+-][\d ().,/-]*|'.*", re.DOTALL)


class Batch(NamedTuple):
    campaign_id: int
    number: int
    wave: int
    sizes: list[int]
    created_at: datetime
    downloaded_at: datetime | None
    sent_at: datetime | None
    results: Source

    @property
    def part(self) -> Literal["test", "roll"]:
        return "test" if self.wave else "roll"

    @property
    def members(self) -> ColumnElement[bool]:
        """Among the campaign's customers."""
        in_test = customers.c.variant_id.is_not(None)
        return (in_test if self.wave else ~in_test) & ~customers.c.is_left_out

    def to_send(self, campaign: Campaign) -> dict[str, int]:
        """By variant, without the holdout."""
        pairs = zip(campaign.variants, self.sizes, strict=True)
        return {variant.name: size for variant, size in pairs if size and not variant.holdout}


def batches_of(conn: Connection, campaign: Campaign) -> list[Batch]:
    require_file_channel(campaign)
    query = select(*batches.c[Batch._fields]).where(batches.c.campaign_id == campaign.id)
    return all_as(Batch, conn.execute(query.order_by(batches.c.number)))


def load_batch(conn: Connection, campaign: Campaign, number: int) -> Batch:
    for batch in batches_of(conn, campaign):
        if batch.number == number:
            return batch
    if campaign.launched_at and campaign.enrolled is None:
        _require_running(campaign)
        raise ConflictError("The first batch is still to be drawn. Try again in a moment.")
    raise NotFoundError(
        f"There is no batch {number}. The test's comes with the launch, and the roll's with the "
        "decision."
    )


def update_batch(conn: Connection, batch: Batch, **values: Any) -> None:
    this = (batches.c.campaign_id == batch.campaign_id) & (batches.c.number == batch.number)
    conn.execute(update(batches).where(this).values(values))


def in_file(conn: Connection, campaign: Campaign) -> ColumnElement[bool]:
    return customers.c.file_id == required(file_of(conn, campaign.id)).id


def draw_test(conn: Connection, campaign: Campaign, order: Pile) -> None:
    """Gives the plan's groups their variants, from the start of the shuffled numbers."""
    sizes, own = campaign.plan.sizes, in_file(conn, campaign)
    groups = np.split(next(order.parts(sum(sizes))), np.cumsum(sizes))
    for variant, group in zip(campaign.variants, groups, strict=False):
        _update_customers(conn, own, group, variant_id=variant.id)
    split = ", ".join(f"{name} {size:,}" for name, size in zip(campaign.names, sizes, strict=True))
    explanation = f"The test's groups are drawn: {split}."
    values = {"state": CampaignState.TESTING, "released": sum(sizes)}
    update_campaign(conn, campaign, ("wave", explanation), None, **values)
    own_row = {"campaign_id": campaign.id, "number": 1, "sizes": sizes}
    conn.execute(insert(waves).values(started_at=now(), explanation=explanation, **own_row))
    conn.execute(insert(batches).values(wave=1, **own_row))


def draw_roll(conn: Connection, campaign: Campaign) -> None:
    """The roll is whoever has no variant, so none is written. An empty one needs no sending."""
    decision, number = required(campaign.decision), len(campaign.waves) + 1
    sizes = [decision.roll_size * (each is campaign.winner) for each in campaign.variants]
    conn.execute(
        insert(batches).values(campaign_id=campaign.id, number=number, wave=0, sizes=sizes)
    )
    batch = load_batch(conn, campaign, number)
    if not batch.to_send(campaign):
        update_batch(conn, batch, sent_at=now())
        _finish(conn, campaign)


def _update_customers(conn: Connection, own: ColumnElement[bool], ids: Ids, **values: Any) -> None:
    for first in range(0, len(ids), PART_SIZE):
        some = select(numbered(conn, np.sort(ids[first : first + PART_SIZE]).tolist())[0])
        conn.execute(update(customers).where(own, customers.c.number.in_(some)).values(values))


def require_no_import(conn: Connection, campaign: Campaign) -> None:
    """Any file can hold opt-outs."""
    if pending := import_in_the_way(conn, campaign):
        raise ConflictError(f"{pending.reason} Try again once that is done.")


def _unmailable(conn: Connection, campaign: Campaign, batch: Batch) -> Ids:
    """The numbers of the batch's people who may not be mailed now. A contact's is their id."""
    require_no_import(conn, campaign)
    draft = campaign.draft
    members = select(customers.c.number).where(in_file(conn, campaign), batch.members)
    if not draft.list_ids:
        opted_out = members.where(customers.c.email_key.in_(OPT_OUTS))
        return np.fromiter(conn.scalars(opted_out), np.int64)
    # Once the campaign is over, its lists can be deleted.
    kept = set(conn.scalars(select(lists.c.id)))
    audience = Audience(
        list_ids=[each for each in draft.list_ids if each in kept],
        excluded_list_ids=[each for each in draft.excluded_list_ids if each in kept],
    )
    mailable = contact_ids(conn, audience).where(contacts.c.id == customers.c.number)
    return np.fromiter(conn.scalars(members.where(~mailable.exists())), np.int64)


def _leave_out(conn: Connection, campaign: Campaign, batch: Batch, numbers: Ids) -> None:
    """The holdout is screened like the others, or the groups would differ."""
    own = in_file(conn, campaign)
    _update_customers(conn, own, numbers, is_left_out=True)
    counted = select(customers.c.variant_id, func.count()).where(own, batch.members)
    found = conn.execute(counted.group_by(customers.c.variant_id))
    sizes = {variant_id or campaign.winner_id: size for variant_id, size in found}
    update_batch(conn, batch, sizes=[sizes.get(variant.id, 0) for variant in campaign.variants])


def _require_running(campaign: Campaign) -> None:
    if campaign.state in (CampaignState.PAUSED, CampaignState.CANCELLED):
        raise ConflictError(f"This campaign is {campaign.state}, so its batch is not to be sent.")


def download(
    service: Service, campaign_id: int, number: int, variant: str | None = None
) -> tuple[str, Iterator[Sequence[object]]]:
    """A name for the file, and its rows under their header: those who are to be sent something."""
    with service.db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
        batch = load_batch(conn, campaign, number)
        mailed = {each.id: each.name for each in campaign.variants if not each.holdout}
        if variant is not None and variant not in mailed.values():
            names = ", ".join(mailed.values())
            raise InputError(f"Nobody is sent “{variant}”. There are: {names}.", "variant")
        unmailable = _unmailable(conn, campaign, batch)
    with service.db.write() as conn:
        campaign = load_campaign(conn, campaign_id, lock=True)
        if load_batch(conn, campaign, number).sent_at is None:
            _require_running(campaign)
            _leave_out(conn, campaign, batch, unmailable)
            update_batch(conn, batch, downloaded_at=now())
    wanted = {id_: name for id_, name in mailed.items() if variant in (None, name)}
    name = f"{campaign.name} {batch.part} {variant or ''}"
    return name, _rows(service, campaign, batch, wanted, set(unmailable.tolist()))


def _rows(
    service: Service, campaign: Campaign, batch: Batch, wanted: dict[int, str], gone: set[int]
) -> Iterator[Sequence[object]]:
    with service.db.read() as conn:
        file = required(file_of(conn, campaign.id))
    # Whoever prints by the column “variant” must not find a contact's own field of that name.
    own = (f"contact's {each}" if term(each) == "variant" else each for each in file.header)
    yield [*own, "variant"]
    width, rolled = len(file.header), campaign.winner_id or 0
    query = select(*customers.c["number", "variant_id"])
    if file.filename:
        # As text, which is parsed several times as fast here.
        query = query.add_columns(cast(customers.c.cells, Text))
    else:
        query = query.add_columns(cast(contacts.c.fields, Text), *contacts.c[BUILT_IN_FIELDS])
        query = query.join(contacts, contacts.c.id == customers.c.contact_id)
    query = query.where(customers.c.file_id == file.id, batch.members)
    for number, variant_id, text, *built_in in all_pages(service, query, customers.c.number):
        if (name := wanted.get(variant_id or rolled)) and number not in gone:
            cells = from_json(text, cache_strings=False)
            if built_in:
                cells = [*built_in, *(cells.get(each, "") for each in file.header[len(built_in) :])]
            if '"+' in text or '"-' in text or "\"'" in text:
                cells = list(map(_as_it_was, cells))
            yield [*cells[:width], *[""] * (width - len(cells)), name]


def _as_it_was(cell: str) -> object:
    """The writer guards only a `str`."""
    return UserString(cell) if _HARMLESS.fullmatch(cell) else cell


def mark_sent(
    service: Service, campaign_id: int, number: int, at: datetime | None = None, *, by: str
) -> None:
    """Opens the test's window, or ends the campaign with its roll. Saying it twice does nothing.

    A time without an offset is in the campaign's time zone.
    """
    with service.db.write() as conn:
        campaign = load_campaign(conn, campaign_id, lock=True)
        batch, zone = load_batch(conn, campaign, number), campaign.time_zone
        sent_at = in_utc(at, zone) if at else now()
        if batch.sent_at:
            if at and abs(sent_at - batch.sent_at) > _LEEWAY:
                raise ConflictError(
                    f"It is on record as sent at {local_time(batch.sent_at, zone)}."
                )
            return
        _require_running(campaign)
        if sent_at > now() + _LEEWAY:
            raise InputError("This time is still to come. Say so once the batch has gone.", "at")
        if sent_at < batch.created_at - _LEEWAY:
            drawn = local_time(batch.created_at, zone)
            raise InputError(f"The batch was drawn at {drawn}, and cannot have gone before.", "at")
        sent_at = min(sent_at, now())
        if batch.downloaded_at is None:
            _leave_out(conn, campaign, batch, _unmailable(conn, campaign, batch))
        update_batch(conn, batch, sent_at=sent_at)
        size = plural(
            sum(load_batch(conn, campaign, number).to_send(campaign).values()), "recipient"
        )
        text = f"{by} said that the {batch.part} went to {size} at {local_time(sent_at, zone)}."
        record(conn, campaign_id, "sent", text)
        if batch.wave:
            start_window(conn, campaign, sent_at)
            update_last_wave(conn, campaign, started_at=sent_at)
        else:
            _finish(conn, campaign)


def _finish(conn: Connection, campaign: Campaign) -> None:
    totals = count_people(conn, campaign)
    event, notice = ("done", notices.delivery_summary(totals)), notices.roll_done(campaign, totals)
    update_campaign(conn, campaign, event, notice, state=CampaignState.DONE, finished_at=now())


def count_people(conn: Connection, campaign: Campaign) -> dict[str, int]:
    """As deliveries are counted. The holdout and whoever was left out are skipped."""
    drawn = batches_of(conn, campaign)
    sent, waiting = (
        sum(sum(each.to_send(campaign).values()) for each in drawn if bool(each.sent_at) == is_sent)
        for is_sent in (True, False)
    )
    population = campaign.population or 0
    if campaign.decision is None:
        waiting += population - campaign.tested
    waiting *= campaign.state != CampaignState.CANCELLED
    return {
        DeliveryState.PENDING: waiting,
        DeliveryState.SENT: sent,
        DeliveryState.FAILED: 0,
        DeliveryState.SKIPPED: population - sent - waiting,
        DeliveryState.UNKNOWN: 0,
    }
