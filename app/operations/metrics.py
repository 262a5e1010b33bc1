"""Prometheus metrics. They are read from the database, so every web process gives the same."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import ColumnElement, Connection, Table, func, select

from app.campaigns.models import FINISHED_STATES
from app.campaigns.ongoing.progress import count_states
from app.campaigns.run.controls import RUNNING_STATES
from app.clock import now
from app.db.tables.audience import imports
from app.db.tables.campaigns import CampaignState, campaigns
from app.db.tables.notifications import dispatches
from app.db.tables.responses import response_tallies
from app.delivery.progress import SHOWN_STATES, as_shown, backoff_reason, counts
from app.operations.heartbeat import live_workers
from app.service import Service

_OPEN_STATES = (*RUNNING_STATES, CampaignState.REVIEW, CampaignState.PAUSED)
_CAMPAIGN_STATES = (CampaignState.DRAFT, *_OPEN_STATES, *FINISHED_STATES)
_IMPORT_STATES = ("queued", "running", "done", "failed")
_NOTICE_STATES = ("pending", "sent", "failed")


class Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with self._service.db.snapshot() as conn:
            yield _gauge("workers", "Workers that are alive.", live_workers(conn))
            yield _gauge("relay_trouble", "1 while sending waits.", bool(backoff_reason(conn)))
            yield _gauge("step_delay_seconds", "How late a start or decision is.", _delay(conn))
            yield _split("campaigns", "Campaigns.", _count(conn, campaigns, _CAMPAIGN_STATES))
            yield _split("deliveries", "Deliveries of unfinished campaigns.", _deliveries(conn))
            yield _split("imports", "Imports.", _count(conn, imports, _IMPORT_STATES))
            notices = _count(conn, dispatches, _NOTICE_STATES, dispatches.c.kind == "notice")
            yield _split("notices", "Notices sent out.", notices)
            yield _split("tracked_requests", "Clicks and opens.", _requests(conn), "verdict")


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"testroll_{name}", meaning, value=value)


def _split(
    name: str, meaning: str, values: Mapping[str, int], label: str = "state"
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"testroll_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _count(
    conn: Connection, table: Table, states: tuple[str, ...], *only: ColumnElement[bool]
) -> dict[str, int]:
    found = conn.execute(select(table.c.state, func.count()).where(*only).group_by(table.c.state))
    return dict.fromkeys(states, 0) | dict(found.all())


def _deliveries(conn: Connection) -> Counter[str]:
    total = Counter(dict.fromkeys(SHOWN_STATES, 0))
    unfinished = select(campaigns.c.id).where(campaigns.c.state.in_(_OPEN_STATES))
    for campaign_id in conn.scalars(unfinished.where(campaigns.c.trigger.is_(None))).all():
        total.update(counts(conn, campaign_id))
    ongoing = conn.scalars(unfinished.where(campaigns.c.trigger.is_not(None))).all()
    for by_state in count_states(conn, ongoing).values():
        total.update(as_shown(by_state))
    return total


def _delay(conn: Connection) -> float:
    timed = campaigns.c.state.in_((CampaignState.SCHEDULED, CampaignState.WAITING))
    earliest = conn.scalar(select(func.min(campaigns.c.next_step_at)).where(timed))
    return max(0.0, (now() - earliest).total_seconds()) if earliest else 0.0


def _requests(conn: Connection) -> dict[str, int]:
    tallies = response_tallies.c
    query = select(tallies.verdict, func.sum(tallies.requests)).group_by(tallies.verdict)
    return {verdict: int(requests) for verdict, requests in conn.execute(query)}
