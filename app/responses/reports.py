"""Reports a campaign's responses over time and by link, and the requests of machines.

Unlike a decision, a report counts everything up to now, however late it came.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, cast, func, select, true

from app import clock
from app.db.dialect import is_postgres, rows_of, time_cell
from app.db.records import all_as
from app.db.schema import UtcTime
from app.db.tables.campaigns import link_repairs, variants, waves
from app.db.tables.responses import response_tallies as tallies
from app.db.tables.responses import responses
from app.responses.attribution import buyers_so_far
from app.responses.cohorts import CampaignFacts
from app.responses.counts import ORDER_METRICS
from app.responses.spending import Buyers
from app.responses.tracking.bots import REASONS, Verdict

_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)


_STEPS = 48


class _Tracked:
    """Counts ranges of the index, which is much quicker than grouping half a million rows."""

    def __init__(self, conn: Connection, campaign: CampaignFacts) -> None:
        self._conn = conn
        self._campaign = {"campaign": campaign.id, "kind": campaign.metric}
        self._winner_id = campaign.winner_id
        self._test_waves = conn.scalars(
            select(waves.c.number).where(waves.c.campaign_id == campaign.id)
        ).all() or [1]

    def latest(self) -> datetime | None:
        ids = select(variants.c.id).where(variants.c.campaign_id == self._campaign["campaign"])
        newest = select(func.max(responses.c.at)).where(*_ARM, responses.c.was_sent == true())
        found = [
            self._conn.scalar(newest, self._campaign | {"variant": variant_id, "wave": wave})
            for variant_id in self._conn.scalars(ids).all()
            for wave in (0, *self._test_waves)
        ]
        return max(filter(None, found), default=None)

    def in_test(self, variant_id: int, times: Sequence[datetime]) -> list[int]:
        by_wave = [self._count(variant_id, wave, times) for wave in self._test_waves]
        return [sum(counts) for counts in zip(*by_wave, strict=True)]

    def in_roll(self, times: Sequence[datetime]) -> list[int]:
        return self._count(self._winner_id, 0, times)

    def _count(self, variant_id: int | None, wave: int, times: Sequence[datetime]) -> list[int]:
        conn = self._conn
        edges = [time_cell(conn, at).decode() for at in (_LONG_AGO, *times)]
        spans = rows_of(conn, list(pairwise(edges)), "after", "until").c
        after, until = (cast(each, UtcTime) if is_postgres(conn) else each for each in spans)
        # Naming both values lets the search go on to the next column of the index.
        arm = select(func.count()).where(*_ARM, responses.c.was_sent.in_((False, True)))
        between = arm.where(responses.c.at > after, responses.c.at <= until)
        query = select(spans.until, between.correlate_except(responses).scalar_subquery())
        values = self._campaign | {"variant": variant_id, "wave": wave}
        counts = dict(conn.execute(query, values).all())
        return [counts[until] for until in edges[1:]]


_ARM = (
    responses.c.campaign_id == bindparam("campaign"),
    responses.c.kind == bindparam("kind"),
    responses.c.wave == bindparam("wave"),
    responses.c.variant_id == bindparam("variant"),
)


def _responders(conn: Connection, campaign: CampaignFacts) -> _Tracked | Buyers:
    return (buyers_so_far if campaign.metric in ORDER_METRICS else _Tracked)(conn, campaign)


@dataclass(frozen=True)
class OverTime:
    """How many people had responded by each of `times`: in the test by variant id, in the roll."""

    times: list[datetime]
    test: dict[int, list[int]]
    roll: list[int]


@dataclass(frozen=True)
class LinkClicks:
    variant_id: int
    variant: str
    url: str
    people: int
    clicks: int


@dataclass(frozen=True)
class LeftOut:
    """So many `requests` of one kind (click or open), for so many different `messages`."""

    variant_id: int
    variant: str
    kind: str
    reason: str
    requests: int
    messages: int


def over_time(conn: Connection, campaign: CampaignFacts, people: Buyers | None = None) -> OverTime:
    """From the start of sending until now or, once finished, until the last response."""
    start = campaign.started_at or campaign.launched_at or campaign.created_at
    source = people or _responders(conn, campaign)
    end = max(campaign.finished_at or clock.now(), source.latest() or start)
    span = max(end - start, timedelta(seconds=1))
    times = [start + span * step / _STEPS for step in range(_STEPS + 1)]
    test = {
        row.id: list(accumulate(source.in_test(row.id, times))) for row in _variants(conn, campaign)
    }
    return OverTime(times, test, list(accumulate(source.in_roll(times))))


def repaired_links(conn: Connection, campaign: CampaignFacts) -> dict[tuple[int, int], str]:
    """The new targets, by variant id and index."""
    repairs = select(link_repairs).join(variants).where(variants.c.campaign_id == campaign.id)
    rows = conn.execute(repairs.order_by(link_repairs.c.id))
    return {(row.variant_id, row.link): row.target for row in rows}


def clicks_by_link(conn: Connection, campaign: CampaignFacts) -> list[LinkClicks]:
    """Every link of every variant, over test and roll, the most clicked first."""
    clicked = select(*tallies.c["variant_id", "link", "messages", "requests"]).where(
        tallies.c.campaign_id == campaign.id,
        tallies.c.kind == "click",
        tallies.c.verdict == Verdict.PERSON,
    )
    counts = {(id_, link): numbers for id_, link, *numbers in conn.execute(clicked)}
    repaired = repaired_links(conn, campaign)
    links = [
        LinkClicks(
            variant.id,
            variant.name,
            repaired.get((variant.id, index), url),
            *counts.get((variant.id, index), (0, 0)),
        )
        for variant in _variants(conn, campaign)
        for index, url in enumerate(variant.links)
    ]
    return sorted(links, key=lambda link: -link.people)


def left_out(conn: Connection, campaign: CampaignFacts) -> list[LeftOut]:
    """The opens and clicks that were put down to machines, and why."""
    machines = (
        select(tallies, variants.c.name)
        .join(variants, variants.c.id == tallies.c.variant_id)
        .where(
            tallies.c.campaign_id == campaign.id,
            tallies.c.verdict != Verdict.PERSON,
            tallies.c.requests > 0,
        )
        .order_by(tallies.c.kind, variants.c.position, tallies.c.requests.desc())
    )
    return [
        LeftOut(
            row.variant_id, row.name, row.kind, REASONS[row.verdict], row.requests, row.messages
        )
        for row in conn.execute(machines)
    ]


class _Variant(NamedTuple):
    id: int
    name: str
    links: list[str]


def _variants(conn: Connection, campaign: CampaignFacts) -> list[_Variant]:
    found = select(*variants.c["id", "name", "links"]).where(variants.c.campaign_id == campaign.id)
    return all_as(_Variant, conn.execute(found.order_by(variants.c.position)))
