"""What a campaign's test has shown: its counts, and the beliefs that follow from them."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from statistics import fmean

from sqlalchemy import Connection

from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, required
from app.campaigns.run.gains import is_priced
from app.campaigns.run.schedule import seconds_to_respond
from app.clock import now
from app.stats.decision.beliefs import Horizon, Posterior, pooled, update_beliefs
from app.stats.decision.parts import shared_covariance
from app.stats.paper.arms import Sample
from app.stats.paper.posterior import Choice, Standing


@dataclass(frozen=True)
class TestResults:
    """A test's counts, and the posterior and leader that follow from them."""

    campaign: Campaign
    # By wave, then by variant.
    samples: list[list[Sample]]
    # The share of the response by the deadline that the samples have had time to give.
    exposure: float = 1.0
    # The seconds that each wave's recipients have had to respond.
    ages: list[float] = field(default_factory=list)

    @cached_property
    def totals(self) -> list[Sample]:
        return pooled(self.samples, len(self.campaign.variants))

    @property
    def has_evidence(self) -> bool:
        return any(sample.responders for sample in self.totals)

    @property
    def horizon(self) -> Horizon:
        """Only prices need more than the responses so far. Typed priors say what to expect."""
        campaign = self.campaign
        if campaign.decision:
            return campaign.decision.horizon
        if not is_priced(campaign.variants):
            return "so_far"
        if campaign.plan.assumptions:
            return "eventual"
        return "deadline" if campaign.plan.shared_level and self.exposure < 1 else "so_far"

    @cached_property
    def posterior(self) -> Posterior:
        plan = self.campaign.plan
        return update_beliefs(
            plan.arms,
            self.samples,
            shared_level=plan.shared_level,
            exposure=self.exposure,
            assumptions=plan.assumptions,
            ages=self.ages,
            covariance=shared_covariance([part.versions for part in plan.parts]),
        )

    @cached_property
    def standings(self) -> list[Standing]:
        decision = self.campaign.decision
        if decision and decision.samples == self.samples:
            return decision.standings
        return self.posterior.standings()

    @cached_property
    def leader(self) -> Choice:
        return self.posterior.leader(required(self.campaign.seed))


def results_of(conn: Connection, campaign: Campaign) -> TestResults:
    """Returns the results as they were at the decision, or as they are now if there is none."""
    if decision := campaign.decision:
        return TestResults(campaign, decision.samples, decision.exposure, decision.ages)
    return count_results(conn, campaign)


def count_results(
    conn: Connection, campaign: Campaign, until: datetime | None = None
) -> TestResults:
    """Counts the responses to every wave, up to `until` if it is given."""
    samples = [wave_samples(conn, campaign, wave.number, until) for wave in campaign.waves]
    sizes = [sum(sample.size for sample in wave) for wave in samples]
    schedule, ages = campaign.plan.schedule, seconds_to_respond(campaign, until or now())
    if campaign.has_own_windows:
        ages = [campaign.window_seconds if until else min(a, campaign.window_seconds) for a in ages]
    exposure = fmean(map(schedule.exposure, ages), sizes) if schedule and any(sizes) else 1.0
    return TestResults(campaign, samples, exposure, ages)


def wave_samples(
    conn: Connection, campaign: Campaign, number: int, until: datetime | None = None
) -> list[Sample]:
    """Counts one wave's responses, in the order of the variants. Wave 0 is the roll."""
    counted = channel_of(campaign).count_samples(conn, campaign, number, until)
    return [counted.get(variant.id, Sample()) for variant in campaign.variants]
