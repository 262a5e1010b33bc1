"""Finds where a tracked link leads, even while the database is away.

The target comes only from our own data, never from the request.
"""

import logging
import threading
import time
from bisect import bisect_right
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, cast, func, select
from sqlalchemy.exc import DBAPIError

from app.clock import now
from app.db.engine import Database, explain_fault, is_away
from app.db.tables.campaigns import campaigns, link_repairs, variants
from app.db.tables.deliveries import DeliveryState, deliveries

log = logging.getLogger(__name__)

REFRESH_SECONDS = 0.5
MAX_AGE = timedelta(days=30)
MAX_CAMPAIGNS = 50

_ROW = deliveries.c


# A message of the roll can be read before its delivery has been given the winner's id.
SENT_VARIANT = func.coalesce(deliveries.c.variant_id, campaigns.c.winner_id)
WITH_CAMPAIGN = deliveries.join(campaigns, campaigns.c.id == deliveries.c.campaign_id)

# How long a click whose target only the database knows waits for it, and how many may wait.
WAIT_SECONDS = 20
MAX_WAITING = 4

_BLOCK = 1024
# Two million messages, in 17 MB.
_BLOCKS_KEPT = 2048

_ONE_MESSAGE = (
    select(deliveries.c.link_targets, variants.c.id, variants.c.links)
    .select_from(WITH_CAMPAIGN.join(variants, variants.c.id == SENT_VARIANT))
    .where(deliveries.c.id == bindparam("id"))
)
# The links of these can no longer change, and hold nothing personal.
_SETTLED = (
    select(
        deliveries.c.variant_id,
        func.aggregate_strings(cast(deliveries.c.id, Text), ",").label("ids"),
    )
    .where(
        deliveries.c.id.between(bindparam("first"), bindparam("last")),
        deliveries.c.state == DeliveryState.SENT,
        deliveries.c.link_targets.is_(None),
    )
    .group_by(deliveries.c.variant_id)
    .subquery()
)
_MANY_MESSAGES = select(_SETTLED.c.ids, variants.c.id, variants.c.links).join_from(
    _SETTLED, variants, variants.c.id == _SETTLED.c.variant_id
)

_REPAIRS = select(*link_repairs.c["variant_id", "link", "target"]).order_by(link_repairs.c.id)


class _Links(NamedTuple):
    """A message's link targets as they were sent."""

    variant_id: int
    targets: tuple[str, ...]


class _Repairs:
    """Every repaired link, read again twice a second. They are few."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._targets: dict[tuple[int, int], str] = {}
        self._read_at = -inf

    def refresh(self) -> None:
        rows = self._db.look_up(_REPAIRS, {})
        self._targets = {(row.variant_id, row.link): row.target for row in rows}
        self._read_at = time.monotonic()

    def refresh_if_old(self) -> None:
        if time.monotonic() - self._read_at > REFRESH_SECONDS:
            self.refresh()

    def target(self, links: _Links, index: int) -> str | None:
        sent = links.targets[index] if index < len(links.targets) else None
        return self._targets.get((links.variant_id, index), sent)


class _Progress(NamedTuple):
    id: int
    released: int
    enrolled: int | None
    population: int | None
    winner_id: int | None
    content_revision: int

    @property
    def stage(self) -> tuple[object, ...]:
        """The campaign's links are read again when this changes."""
        return (
            self.released,
            self.winner_id,
            self.enrolled == self.population,
            self.content_revision,
        )


@dataclass(frozen=True)
class _Campaign:
    progress: _Progress
    links: dict[int, _Links]
    # The variant of each delivery in the test. All others get the winner.
    tested: dict[int, int]
    # The first and last id of each unbroken run of its deliveries, in order.
    spans: list[tuple[int, int]]

    def links_of(self, delivery_id: int) -> _Links | None:
        if delivery_id in self.tested:
            return self.links[self.tested[delivery_id]]
        place = bisect_right(self.spans, delivery_id, key=lambda span: span[0])
        is_ours = place > 0 and delivery_id <= self.spans[place - 1][1]
        winner_id = self.progress.winner_id
        return self.links.get(winner_id) if is_ours and winner_id is not None else None


class FallbackTargets:
    """The links of recent campaigns, kept in memory for when the database is away."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._campaigns: dict[int, _Campaign] = {}
        self.repairs = _Repairs(db)
        self.is_kept_fresh = False

    def find(self, delivery_id: int, index: int) -> str | None:
        """None if it is not known here, as a link with merge fields never is."""
        for campaign in self._campaigns.values():
            links = campaign.links_of(delivery_id)
            if links and (target := self.repairs.target(links, index)):
                return None if "{{" in target or "{%" in target else target
        return None

    def keep_fresh(self) -> None:
        """For a process that serves. SQLite is a file, and is never away."""
        if not self._db.is_sqlite:
            self.is_kept_fresh = True
            threading.Thread(target=self._refresh_for_ever, name="links", daemon=True).start()

    def refresh(self) -> None:
        self.repairs.refresh()
        recent = (
            select(*campaigns.c[_Progress._fields])
            .where(func.coalesce(campaigns.c.finished_at, now()) > now() - MAX_AGE)
            .where(campaigns.c.started_at.is_not(None))
            # An ongoing campaign would have to be read again at every arrival.
            .where(campaigns.c.trigger.is_(None))
            .order_by(campaigns.c.started_at.desc())
            .limit(MAX_CAMPAIGNS)
        )
        rows = [_Progress._make(row) for row in self._db.look_up(recent, {})]
        for row in rows:
            known = self._campaigns.get(row.id)
            if known is None or known.progress.stage != row.stage:
                with self._db.read() as conn:
                    # Replaced whole, since requests read it meanwhile.
                    self._campaigns = self._campaigns | {row.id: _read(conn, row, known)}
        self._campaigns = {row.id: self._campaigns[row.id] for row in rows}

    def _refresh_for_ever(self) -> None:
        while True:
            try:
                self.refresh()
            except Exception as error:
                if explain_fault(error) is None:
                    log.exception("The spare copy of the links could not be read")
                    time.sleep(60)
            time.sleep(REFRESH_SECONDS)


def _read(conn: Connection, row: _Progress, known: _Campaign | None) -> _Campaign:
    links = select(variants.c.id, variants.c.links).where(variants.c.campaign_id == row.id)
    tested = select(_ROW.id, _ROW.variant_id).where(_ROW.campaign_id == row.id, _ROW.wave > 0)
    spans = known.spans if known else []
    if not spans and row.enrolled == row.population:
        # Not by position: two writers share the ids, so that would give a run for every few rows.
        run = _ROW.id - func.row_number().over(order_by=_ROW.id)
        row_of = select(_ROW.id, run.label("run")).where(_ROW.campaign_id == row.id).subquery().c
        runs = select(func.min(row_of.id), func.max(row_of.id)).group_by(row_of.run)
        spans = [(low, high) for low, high in conn.execute(runs.order_by(row_of.run))]
    by_variant = {id_: _Links(id_, tuple(targets)) for id_, targets in conn.execute(links)}
    return _Campaign(row, by_variant, dict(conn.execute(tested).all()), spans)


class LinkTargets:
    """Reads sent messages a block at a time, since a query would be half of a click's cost."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._block = lru_cache(_BLOCKS_KEPT)(self._read_block)
        self._waiting = threading.BoundedSemaphore(MAX_WAITING)
        self.spare = FallbackTargets(db)

    def find(self, delivery_id: int, index: int) -> str | None:
        try:
            return self._find(delivery_id, index)
        except DBAPIError as error:
            if target := self.spare.find(delivery_id, index):
                return target
            if not (is_away(error) and self._waiting.acquire(blocking=False)):
                raise
        try:
            return self._find_with_retries(delivery_id, index)
        finally:
            self._waiting.release()

    def _find_with_retries(self, delivery_id: int, index: int) -> str | None:
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            time.sleep(0.25)
            try:
                return self._find(delivery_id, index)
            except DBAPIError:
                if time.monotonic() > deadline:
                    raise

    def _find(self, delivery_id: int, index: int) -> str | None:
        number, place = divmod(delivery_id, _BLOCK)
        links = self._block(number)[place] or self._read_message(delivery_id)
        # On PostgreSQL a thread reads the repairs, so that no click waits out an outage for them.
        if not self.spare.is_kept_fresh:
            self.spare.repairs.refresh_if_old()
        target = links and self.spare.repairs.target(links, index)
        # Once its contact is erased, a link that was all merge fields leads nowhere.
        return None if not target or target.startswith("{") else target

    def _read_block(self, number: int) -> list[_Links | None]:
        block: list[_Links | None] = [None] * _BLOCK
        span = {"first": number * _BLOCK, "last": (number + 1) * _BLOCK - 1}
        for row in self._db.look_up(_MANY_MESSAGES, span):
            links = _shared(_Links(row.id, tuple(row.links)))
            for delivery_id in row.ids.split(","):
                block[int(delivery_id) % _BLOCK] = links
        return block

    def _read_message(self, delivery_id: int) -> _Links | None:
        for row in self._db.look_up(_ONE_MESSAGE, {"id": delivery_id}):
            personal = row.link_targets or {}
            targets = (personal.get(str(index), link) for index, link in enumerate(row.links))
            return _Links(row.id, tuple(targets))
        return None


@lru_cache(256)
def _shared(links: _Links) -> _Links:
    """One copy for all the blocks of a variant."""
    return links
