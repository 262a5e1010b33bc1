"""What a campaign's test has shown: its counts, and the beliefs that follow from them."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from statistics import fmean

from sqlalchemy import Connection, exists, select

from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, Variant, required
from app.campaigns.run.gains import is_priced
from app.campaigns.run.schedule import seconds_to_respond
from app.clock import now
from app.db.tables.campaigns import corrections
from app.responses.signals import count_signals, count_untracked_in_test
from app.stats.decision.beliefs import (
    Horizon,
    Posterior,
    SharedLevelPosterior,
    pooled,
    update_beliefs,
)
from app.stats.decision.parts import shared_covariance
from app.stats.decision.signal import SignalPlan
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
    # As `samples`, for the step before the goal: of the tracked, those who took only that step.
    signals: list[list[Sample]] = field(default_factory=list)
    # Until a test of hours ends, its variants have reached unlike zones, for unlike times.
    is_comparable: bool = True

    @cached_property
    def totals(self) -> list[Sample]:
        return pooled(self.samples, len(self.campaign.variants))

    @property
    def has_evidence(self) -> bool:
        return self.is_comparable and any(sample.responders for sample in self.totals)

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
            self.samples if self.is_comparable else [[Sample()] * len(plan.arms)],
            shared_level=plan.shared_level,
            exposure=self.exposure,
            assumptions=plan.assumptions,
            ages=self.ages,
            covariance=shared_covariance([part.versions for part in plan.parts]),
            signals=self.signals,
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

    @property
    def signal_plan(self) -> SignalPlan | None:
        assumptions = self.campaign.plan.assumptions
        return assumptions.signal if assumptions else None

    @property
    def leaders_without_signal(self) -> list[int]:
        """Who leads or ties on the goal alone. Empty unless the signal has changed that."""
        if not self.signals:
            return []
        informed, alone = self.posterior, replace(self, signals=[]).posterior
        assert isinstance(informed, SharedLevelPosterior)
        assert isinstance(alone, SharedLevelPosterior)
        return [] if alone.leaders == informed.leaders else alone.leaders


def results_of(conn: Connection, campaign: Campaign) -> TestResults:
    """Returns the results as they were at the decision, or as they are now if there is none."""
    if decision := campaign.decision:
        counted = decision.samples, decision.exposure, decision.ages, decision.signals
        return TestResults(campaign, *counted, decision.is_comparable)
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
    results = TestResults(campaign, samples, exposure, ages)
    if not until and samples and not campaign.waves[-1].samples and campaign.draft.compares_hours:
        return replace(results, is_comparable=False)
    return replace(results, signals=_signal_samples(conn, results, until))


def _signal_samples(
    conn: Connection, results: TestResults, until: datetime | None
) -> list[list[Sample]]:
    campaign, plan = results.campaign, results.signal_plan
    if not (plan and results.samples) or campaign.decision or _was_corrected(conn, campaign):
        return []
    took_step = count_signals(conn, campaign, plan.metric, until)
    untracked = count_untracked_in_test(conn, campaign)

    def signal(wave: int, variant: Variant, sample: Sample) -> Sample:
        tracked = 0 if variant.holdout else max(sample.size - untracked[wave, variant.id], 0)
        return Sample.of_rate(tracked, min(took_step[wave, variant.id], tracked))

    return [
        [signal(wave.number, *each) for each in zip(campaign.variants, samples, strict=True)]
        for wave, samples in zip(campaign.waves, results.samples, strict=True)
    ]


def _was_corrected(conn: Connection, campaign: Campaign) -> bool:
    """Before its last window ended, which may have changed what the signal measures."""
    if not campaign.content_revision:
        return False
    theirs = corrections.c.variant_id.in_([variant.id for variant in campaign.variants])
    in_time = corrections.c.at <= (campaign.waves[-1].window_ends_at or now())
    return bool(conn.scalar(select(exists().where(theirs, in_time))))


def wave_samples(
    conn: Connection, campaign: Campaign, number: int, until: datetime | None = None
) -> list[Sample]:
    """Counts one wave's responses, in the order of the variants. Wave 0 is the roll."""
    counted = channel_of(campaign).count_samples(conn, campaign, number, until)
    return [counted.get(variant.id, Sample()) for variant in campaign.variants]
