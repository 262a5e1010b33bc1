"""The steps of an ongoing campaign where they differ from those in `lifecycle`, and challengers.

| State   | Arrivals get                               | Until                                     |
| ------- | ------------------------------------------ | ----------------------------------------- |
| testing | A variant at random, as part of the test   | The test is full                          |
| waiting | `Campaign.variants_outside_test`           | The last of the test has had the window   |
| review  | The same, or nothing if a guard rail trips | A person chooses                          |
| rolling | The winner                                 | A challenger's test replaces the campaign |
"""

from datetime import timedelta
from statistics import fmean

from sqlalchemy import Connection, exists, func, insert, select

from app.campaigns import notices
from app.campaigns.channels import channel_of
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.models import Campaign, load_campaign, required
from app.campaigns.ongoing.handover import require_incumbent
from app.campaigns.ongoing.stale import why_stale
from app.campaigns.run import delays
from app.campaigns.run.decision import conclude, data_quality_reasons, record_window, review_reasons
from app.campaigns.run.results import count_results, results_of
from app.campaigns.schemas import WIDEST_RATE, Draft, VariantPrior
from app.campaigns.state import StaleRevisionError, update_campaign
from app.clock import now
from app.db.tables.campaigns import CampaignState, waves
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery.settings import RollSettings
from app.responses.cohorts import IN_SAMPLE, in_test
from app.responses.counts import is_settled
from app.service import Service
from app.stats.paper.arms import NormalArm


def start_test(conn: Connection, campaign: Campaign) -> None:
    explanation = notices.test_of_arrivals(campaign)
    update_campaign(
        conn,
        campaign,
        ("wave", explanation),
        state=CampaignState.TESTING,
        started_at=now(),
        next_step_at=None,
    )
    wave = {"number": 1, "sizes": campaign.plan.sizes, "explanation": explanation}
    conn.execute(insert(waves).values(campaign_id=campaign.id, started_at=now(), **wave))


def close_window(service: Service, campaign: Campaign) -> None:
    """Decides once the last recipient of the test has had the whole window."""
    # A delay counts from the last timeline entry, so a decision would pass stale mail as fresh.
    if delays.explain_delay(service, campaign):
        return
    if _refill(service, campaign):
        return
    max_delay = RollSettings.load(service).max_delay
    with service.db.snapshot() as conn:
        if why_stale(conn, campaign, max_delay):
            return
        tested = in_test(conn, campaign)
        unsent = deliveries.c.state.in_((DeliveryState.PENDING, DeliveryState.SENDING))
        is_out = not conn.scalar(select(exists().where(tested, unsent)))
        last = conn.scalar(select(func.max(deliveries.c.sent_at)).where(tested, IN_SAMPLE))
        sent_at = (last or campaign.waves[0].started_at) if is_out else now()
        ends_at = sent_at + timedelta(seconds=campaign.window_seconds)
        results = count_results(conn, campaign, ends_at) if is_settled(service, ends_at) else None
        doubts = data_quality_reasons(conn, results, ends_at) if results else []
        harms = review_reasons(conn, service, results) if results else []
    if results is None:
        if ends_at > now():
            with service.db.write() as conn:
                update_campaign(conn, campaign, next_step_at=ends_at)
        return
    with service.db.write() as conn:
        record_window(conn, results, sent_at=sent_at, window_ends_at=ends_at)
        conclude(conn, results, [*doubts, *harms], sends_in_review=not harms)


def _refill(service: Service, campaign: Campaign) -> bool:
    """Opens the test again if people who were skipped have left places in it."""
    with service.db.read() as conn:
        if channel_of(campaign).count_tested(conn, campaign) >= campaign.tested:
            return False
    with service.db.write() as conn:
        event = ("wave", "Some of the test were skipped, so later arrivals take their places.")
        update_campaign(conn, campaign, event, state=CampaignState.TESTING, next_step_at=None)
        # An arrival that took the last place a moment ago changed no revision.
        if channel_of(campaign).count_tested(conn, campaign) >= campaign.tested:
            raise StaleRevisionError
    return True


# A challenger's test is a campaign of its own, which takes over the arrivals at its launch.


def draft_challenger(service: Service, campaign_id: int, *, by: str) -> int:
    """Creates a draft of the winner and a copy to rewrite, and returns its id.

    As in the paper, both have the same prior mean. The incumbent is as certain as its test left
    it, and the challenger as uncertain as a variant was before that test.
    """
    with service.db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
        require_incumbent(campaign)
        position = required(campaign.winner).position
        posterior = results_of(conn, campaign).posterior
    before, after = campaign.plan.arms[position], posterior.marginals[position]
    # Only the part of the uncertainty that tells variants apart: the new test has its own level.
    mean, apart = posterior.unit * after.mean, posterior.arms[position]
    sd = apart.sd * abs(mean / apart.mean) if apart.mean else apart.sd
    mailed = [variant for variant in campaign.draft.variants if not variant.holdout]
    spread = _spread_of_mailed(campaign)
    sd = min(sd, spread * abs(mean)) or sd
    if isinstance(before, NormalArm):
        response_sd, widest = posterior.unit * after.response_sd, float("inf")
    else:
        # Near 100% a rate has little room to vary.
        sd = min(sd, WIDEST_RATE * after.response_sd)
        response_sd, widest = None, fmean([sd, after.response_sd])
    challenger_sd = max(sd, min(spread * abs(mean), widest))
    incumbent = campaign.draft.variants[position]
    incumbent, challenger = (
        variant.model_copy(
            update={"name": name, "prior": VariantPrior(mean=mean, sd=own, response_sd=response_sd)}
        )
        for variant, name, own in (
            (incumbent, "Incumbent", sd),
            (mailed[0] if incumbent.holdout else incumbent, "Challenger", challenger_sd),
        )
    )
    changes = {
        "variants": [incumbent, challenger],
        "replaces_id": campaign.id,
        "copy_of": None,
        "scheduled_at": None,
        "test_size": None,
    }
    return create_campaign(service, Draft.model_validate(vars(campaign.draft) | changes), by=by)


def _spread_of_mailed(campaign: Campaign) -> float:
    """σ as a share of the mean. Neither a holdout nor an incumbent says how new variants differ."""
    if campaign.plan.assumptions and campaign.plan.assumptions.spread:
        return campaign.plan.assumptions.spread
    pairs = zip(campaign.plan.arms, campaign.variants, strict=True)
    return max(arm.sd / abs(arm.mean) if arm.mean else 1.0 for arm, its in pairs if not its.holdout)
