"""Works out a draft's priors and test sizes."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from statistics import fmean

from sqlalchemy import Connection

from app.campaigns.draft.parts import parts_of
from app.campaigns.draft.signal import with_signal
from app.campaigns.models import FrozenPlan
from app.campaigns.ongoing.pace import DEFAULT_EXPECTED, arrivals_in_a_year
from app.campaigns.run.gains import is_priced
from app.campaigns.run.schedule import plan_schedule
from app.campaigns.schemas import Draft, VariantDraft, VariantPrior
from app.errors import InputError
from app.planning.baseline import orders_a_second
from app.planning.priors import suggest_priors
from app.planning.window import response_curve
from app.relay.settings import RelaySettings
from app.responses.counts import ORDER_METRICS
from app.stats.decision.assumptions import Assumptions, with_price_gaps
from app.stats.paper.arms import Arm, BetaArm, NormalArm
from app.stats.paper.plans import LARGEST_POPULATION, best_plan
from app.stats.waves.model import Beliefs
from app.stats.waves.sizes import first_wave

# The paper often tests the incumbent on nobody, and judges the challenger by the incumbent's past.
# To compare them over the same period, each variant gets at least this share of the largest size.
_MIN_SHARE_OF_LARGEST = 1 / 3


def expected_arrivals(conn: Connection, draft: Draft) -> int | None:
    """What an ongoing campaign is planned for, in place of its audience. None for any other."""
    if draft.trigger is None:
        return None
    expected = draft.expected_recipients or arrivals_in_a_year(conn, draft.trigger, draft.list_ids)
    return min(expected or DEFAULT_EXPECTED, LARGEST_POPULATION)


def plan_draft(
    conn: Connection,
    draft: Draft,
    population: int,
    relay: RelaySettings | None = None,
    like: FrozenPlan | None = None,
) -> FrozenPlan:
    """`like` is a plan for the same people and goal. The result is then only for a forecast, and
    spares counting their orders and comparing the messages.
    """
    if not draft.variants:
        raise InputError("Add at least one variant.", "variants")
    if expected := expected_arrivals(conn, draft):
        population = expected
        if expected < len(draft.variants):
            raise InputError(
                "Expect at least one recipient for each variant.", "expected_recipients"
            )
    if population == 0:
        raise InputError("Nobody in this audience can be mailed.", "list_ids")
    if population < len(draft.variants):
        raise InputError(
            f"A test of {len(draft.variants)} variants needs at least as many recipients, "
            f"and this audience has {population}.",
            "list_ids",
        )
    arms, basis, assumptions = arms_of(conn, draft, population, like.assumptions if like else None)
    schedule, deadline = None, draft.deadline
    if deadline and len(arms) > 1:
        relay = relay or RelaySettings()
        schedule = plan_schedule(conn, relay, draft.metric, deadline, population, arms)
    # Waves of different ages cannot be held to one typed level.
    has_timed_waves = schedule is not None and len(schedule.window_ends) > 1
    # An incumbent's old level must not count against a challenger that is sent in another season.
    is_level_open = has_timed_waves or bool(draft.replaces_id) or not given_arms(draft)
    plan = FrozenPlan(
        population=population,
        arms=arms,
        sizes=[0] * len(arms),
        basis=basis,
        parts=[] if like else parts_of(draft),
        shared_level=is_level_open and all(a.mean > 0 for a in arms),
        schedule=schedule,
        assumptions=assumptions,
    )
    return with_signal(conn, draft, plan.model_copy(update={"sizes": _sizes(draft, plan)}))


def arms_of(
    conn: Connection, draft: Draft, population: int, known: Assumptions | None = None
) -> tuple[list[Arm], str, Assumptions | None]:
    """Returns an arm for each variant, a sentence on their priors, and what those assume."""
    holdouts = tuple(variant.holdout for variant in draft.variants)
    if given := given_arms(draft):
        # A prior from elsewhere could be on another scale, and would then decide the test alone.
        shared = _average([variant.prior for variant in draft.variants if variant.prior])
        arms = [given.get(i) or _arm(draft, v, shared) for i, v in enumerate(draft.variants)]
        assumptions = None
        # A challenger's priors come from the incumbent's test, so it is judged as that was.
        if draft.replaces_id and all(arm.mean > 0 for arm in arms):
            curve = response_curve(conn, draft.metric, draft.channel)
            assumptions = Assumptions(draft.response_seconds, curve, holdouts, spread=None)
            arms = _with_eventual_value(draft, arms, assumptions)
        return arms, "Based on the priors given with the variants.", assumptions
    # People who have just acted do not order as their list does.
    needs_baseline = draft.metric in ORDER_METRICS and not draft.is_ongoing
    needs_baseline &= any(holdouts) or is_priced(draft.variants)
    anyway = known.anyway if known else None
    if needs_baseline and not known:
        anyway = orders_a_second(conn, draft.audience, population)
    suggestion = suggest_priors(
        conn,
        metric=draft.metric,
        window_seconds=draft.response_seconds,
        holdouts=holdouts,
        typical=draft.typical,
        difference=draft.difference,
        cautious=draft.cautious,
        channel=draft.channel,
        order_scale=draft.traits.order_scale,
        anyway=anyway,
        break_even=_break_even(draft.variants) if any(holdouts) else 0,
    )
    priors = [VariantPrior.model_construct(**vars(prior)) for prior in suggestion.priors]
    arms = [_arm(draft, *pair) for pair in zip(draft.variants, priors, strict=True)]
    arms = _with_eventual_value(draft, arms, suggestion.assumptions)
    return arms, suggestion.basis, suggestion.assumptions


def _break_even(variants: Sequence[VariantDraft]) -> float:
    """The least response that earns a mailed variant's cost."""
    return min((each.cost / each.value for each in variants if not each.holdout), default=0)


def _with_eventual_value(draft: Draft, arms: list[Arm], assumptions: Assumptions) -> list[Arm]:
    """A cost is paid in full, so each response that is seen stands for those still to come."""
    if not is_priced(draft.variants):
        return arms
    arms = [replace(arm, value=arm.value / assumptions.share) for arm in arms]
    if assumptions.spread is None:
        return arms
    sds = with_price_gaps(Beliefs.of(arms), assumptions.is_mailed).sd[:, 0].tolist()
    return [
        BetaArm.from_moments(arm.mean, sd, arm.value, arm.cost)
        if isinstance(arm, BetaArm)
        else replace(arm, sd=sd)
        for arm, sd in zip(arms, sds, strict=True)
    ]


def given_arms(draft: Draft) -> dict[int, Arm]:
    """Returns the arms of the variants that have a prior of their own, by position."""
    arms = {}
    for position, variant in enumerate(draft.variants):
        try:
            if variant.prior:
                arms[position] = _arm(draft, variant, variant.prior)
        except InputError as error:
            part = error.field if error.field in ("value", "cost") else f"prior.{error.field}"
            raise InputError(error.message, f"variants.{position}.{part}") from None
    return arms


def _arm(draft: Draft, variant: VariantDraft, prior: VariantPrior) -> Arm:
    if draft.metric != "revenue":
        return BetaArm.from_moments(prior.mean, prior.sd, variant.value, variant.cost)
    if prior.response_sd is None:
        raise InputError(
            "A prior for revenue needs response_sd: how much one recipient's revenue varies.",
            "response_sd",
        )
    return NormalArm(prior.mean, prior.sd, prior.response_sd, variant.value, variant.cost)


def _average(priors: list[VariantPrior]) -> VariantPrior:
    spreads = [prior.response_sd for prior in priors if prior.response_sd]
    return VariantPrior(
        mean=fmean(prior.mean for prior in priors),
        sd=fmean(prior.sd for prior in priors),
        response_sd=fmean(spreads) if spreads else None,
    )


def _challenger_sizes(population: int, arms: Sequence[Arm]) -> list[int] | None:
    """The paper's plan for an incumbent and a challenger. None if it tests nobody, or too many."""
    papers = best_plan(population, arms, balanced=True).sizes
    sizes = [max(size, ceil(_MIN_SHARE_OF_LARGEST * max(papers))) for size in papers]
    return sizes if 0 < sum(sizes) <= population else None


def _sizes(draft: Draft, plan: FrozenPlan) -> list[int]:
    population, arms = plan.population, plan.arms
    if len(arms) == 1:
        return [0]
    if draft.test_size is None:
        if draft.replaces_id and (sizes := _challenger_sizes(population, arms)):
            return sizes
        level = plan.shared_level
        return list(first_wave(population, arms, shared_level=level, schedule=plan.schedule))
    if draft.test_size * len(arms) > population:
        raise InputError(
            f"With {population:,} recipients, each variant can be tested on at most "
            f"{population // len(arms):,}.",
            "test_size",
        )
    return [draft.test_size] * len(arms)
