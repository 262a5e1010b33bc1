"""Works out when a campaign's windows end: after a fixed time, or on a schedule to its deadline."""

import time
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
from sqlalchemy import Connection

from app.campaigns.models import Campaign, required
from app.campaigns.schemas import next_allowed
from app.planning.window import response_curve
from app.relay.caps import DAY_SECONDS, daily_caps
from app.relay.learnt import ASSUMED_RATE, expected_rate
from app.relay.settings import RelaySettings
from app.service import Service
from app.stats.paper.arms import Arm
from app.stats.waves.deadline import Schedule, waves_worth_sending, window_ends
from app.stats.waves.model import Beliefs

# Of the time that a wave takes to go out, this much is the wait for a worker.
_HANDOVER_SECONDS = 2


def plan_schedule(
    conn: Connection,
    relay: RelaySettings,
    metric: str,
    deadline: int,
    population: int,
    arms: list[Arm],
) -> Schedule:
    waves = 1
    # Waves are compared in proportion to their level, which only a positive response has.
    if all(arm.mean > 0 for arm in arms):
        waves = int(waves_worth_sending(Beliefs.of(arms), np.array([float(population)])).item())
    today = time.time()
    caps = list(islice(daily_caps(conn, relay, today), 1 + deadline // DAY_SECONDS))
    return Schedule(
        deadline,
        window_ends(deadline, waves),
        response_curve(conn, metric),
        rate=expected_rate(conn, relay, today),
        max_tested=sum(filter(None, caps)) if all(caps) else None,
    )


def at_measured_rate(service: Service, campaign: Campaign, schedule: Schedule) -> Schedule:
    """Returns the schedule with the rate that its waves have reached, or else the relay's."""
    relay = RelaySettings.load(service)
    durations = [
        (required(wave.sent_at) - wave.started_at).total_seconds() for wave in campaign.waves
    ]
    busy = sum(max(seconds - _HANDOVER_SECONDS, 0) for seconds in durations)
    if busy < 1:
        with service.db.read() as conn:
            rate = expected_rate(conn, relay, time.time(), schedule.rate or ASSUMED_RATE)
        return replace(schedule, rate=rate)
    rate = campaign.tested / busy
    return replace(schedule, rate=min(rate, relay.rate or rate))


def scheduled_ends(campaign: Campaign) -> list[datetime]:
    """Lists when each window ends, moved past any quiet hours. Empty without a deadline."""
    schedule, start = campaign.plan.schedule, campaign.started_at
    if schedule is None or start is None:
        return []
    ends = (start + timedelta(seconds=seconds) for seconds in schedule.window_ends)
    return [next_allowed(end, campaign.draft) for end in ends]


def window_end(campaign: Campaign, opened_at: datetime) -> datetime:
    if ends := scheduled_ends(campaign):
        return next((end for end in ends if end > opened_at), ends[-1])
    return next_allowed(opened_at + timedelta(seconds=campaign.window_seconds), campaign.draft)


def last_window_end(campaign: Campaign) -> datetime | None:
    """When the responses stop counting, for a campaign with a deadline that has started."""
    return max(scheduled_ends(campaign), default=None)


def seconds_to_respond(campaign: Campaign, until: datetime) -> list[float]:
    """Returns, for each wave, the mean time that its recipients have had to respond."""
    spans = ((until - w.started_at + (until - (w.sent_at or until))) / 2 for w in campaign.waves)
    return [max(span.total_seconds(), 0) for span in spans]
