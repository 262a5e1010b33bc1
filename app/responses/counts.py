"""Counts each arm's recipients, and those of them who responded, for a decision."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, exists, false, func, select, true

from app import clock
from app.db.tables.campaigns import variants
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import orders, responses
from app.delivery.progress import count_untracked
from app.responses.attribution import buyers, buyers_so_far, within_own_window
from app.responses.cohorts import IN_SAMPLE, CampaignFacts, sample_sizes
from app.responses.spending import Buyers
from app.responses.tracking.recorder import is_stored
from app.service import Service
from app.stats.paper.arms import Sample
from app.tracking import TRACKED_METRICS

ORDER_METRICS = ("conversion", "revenue")

# Time for a burst that began inside the window to show itself, and for other machines to store.
_BURST_TIME = timedelta(seconds=1)
_SETTLING_TIME = timedelta(seconds=2)


def count_samples(
    conn: Connection, campaign: CampaignFacts, wave: int, until: datetime | None
) -> dict[int, Sample]:
    """For every variant, by id. Wave 0 is the roll. Revenue is before margin and cost."""
    variant_ids = conn.scalars(
        select(variants.c.id).where(variants.c.campaign_id == campaign.id).order_by("position")
    ).all()
    # Sizes are read last: they only grow, so there are never more responders than recipients.
    if campaign.metric in ORDER_METRICS:
        people = buyers_in_time(conn, campaign, wave, until)
        totals = {id_: people.sample(campaign.metric, wave, id_) for id_ in variant_ids}
    else:
        totals = {id_: _responders(conn, campaign, wave, id_, until) for id_ in variant_ids}
    sizes = sample_sizes(conn, campaign, wave)
    if not wave and campaign.winner_id and campaign.metric in TRACKED_METRICS:
        sizes[campaign.winner_id] -= count_untracked(conn, campaign.id)
    return {id_: Sample(sizes.get(id_, 0)) + totals[id_] for id_ in variant_ids}


def is_settled(service: Service, until: datetime) -> bool:
    """Whether the responses up to `until` are all stored and judged."""
    return clock.now() >= until + _SETTLING_TIME and is_stored(service, until + _BURST_TIME)


def _has_own_window(campaign: CampaignFacts, wave: int) -> bool:
    return campaign.has_own_windows if wave else campaign.is_ongoing


def _responders(
    conn: Connection, campaign: CampaignFacts, wave: int, variant_id: int, until: datetime | None
) -> Sample:
    people = select(func.count()).where(
        responses.c.campaign_id == campaign.id,
        responses.c.kind == campaign.metric,
        responses.c.wave == wave,
        responses.c.variant_id == variant_id,
        responses.c.at <= until if until else true(),
    )
    if _has_own_window(campaign, wave):
        in_time = within_own_window(conn, campaign, responses.c.at)
        theirs = people.join_from(responses, deliveries, deliveries.c.id == responses.c.delivery_id)
        return Sample.of_rate(0, conn.execute(theirs.where(IN_SAMPLE, in_time)).scalar_one())
    sent_since = exists().where(deliveries.c.id == responses.c.delivery_id, IN_SAMPLE)
    after_sending = people.where(responses.c.was_sent == true()).scalar_subquery()
    ahead_of_record = people.where(responses.c.was_sent == false(), sent_since).scalar_subquery()
    return Sample.of_rate(0, conn.execute(select(after_sending + ahead_of_record)).scalar_one())


def buyers_in_time(
    conn: Connection, campaign: CampaignFacts, wave: int, until: datetime | None
) -> Buyers:
    if until is None:
        return buyers_so_far(conn, campaign, in_window=_has_own_window(campaign, wave))
    if not _has_own_window(campaign, wave):
        return buyers(conn, campaign, until)
    in_time = within_own_window(conn, campaign, orders.c.occurred_at)
    return buyers(conn, campaign, until, in_time, deliveries.c.wave == wave)
