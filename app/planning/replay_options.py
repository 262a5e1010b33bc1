"""Converts the options of the replay command and page to the arguments of `stats.replay`."""

from typing import TypedDict

from app.errors import InputError
from app.planning.priors import default_prior
from app.planning.window import HOUR, published_curve
from app.stats.analysis.replay import MAX_ARMS
from app.stats.decision.prior_fit import History
from app.stats.paper.arms import Arm
from app.stats.waves.deadline import ResponseCurve

MIN_HOURS, MAX_HOURS = 0.01, 2160


class ReplayOptions(TypedDict, total=False):
    deadline: float
    curve: ResponseCurve
    prior: Arm
    variants: int


def replay_options(
    history: History, metric: str, hours: float | None, no_history: bool, variants: int | None
) -> ReplayOptions:
    options = ReplayOptions()
    if hours is not None:
        if not MIN_HOURS <= hours <= MAX_HOURS:
            raise InputError(f"Give a time from {MIN_HOURS} to {MAX_HOURS:,} hours.", "hours")
        options |= {"deadline": hours * HOUR, "curve": published_curve(metric)}
    if no_history:
        options["prior"] = default_prior(metric if history.is_rate else "revenue")
    if variants is not None:
        if not 2 <= variants <= MAX_ARMS:
            raise InputError(f"Give from 2 to {MAX_ARMS} variants.", "variants")
        options["variants"] = variants
    return options
