"""The editor's third step: the goal, the expected response, the timing and the resulting plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from flask import g
from sqlalchemy import Connection

from app import clock
from app.campaigns.channels import channel_of
from app.campaigns.draft.advice import Advice
from app.campaigns.draft.checks import validation_errors
from app.campaigns.draft.drafts import variant_names
from app.campaigns.draft.outlook import late_growth, simulated_schedule, untested_total
from app.campaigns.models import FrozenPlan
from app.campaigns.ongoing.pace import arrivals_in_a_year
from app.campaigns.schemas import (
    MAX_WINDOW_SECONDS,
    MIN_DEADLINE_SECONDS,
    Draft,
    VariantPrior,
    next_allowed,
)
from app.currency import reporting_currency
from app.errors import InputError
from app.planning.window import WINDOWS, response_curve, window_options
from app.web.context import current_service
from app.web.editor.advice import Words, can_wait_for, is_in_background
from app.web.editor.audience import draft_size
from app.web.editor.form import TIME_UNITS, Posted, View, in_largest_unit
from app.web.explanation import Explanation, explain, explanation_of, forecast_plan
from app.web.templating import duration

_ANSWERS = ("metric", "difference")


def roll_starts_at(draft: Draft) -> datetime:
    """When a draft would roll, if sending took no time."""
    start = max(clock.now(), draft.starts_at or clock.now())
    return next_allowed(start + timedelta(seconds=draft.response_seconds), draft)


def read(posted: Posted) -> None:
    before = posted.draft
    posted.text("metric")
    if len(posted.draft.variants) < 2:
        return
    is_rate = posted.draft.metric != "revenue"
    posted.text("difference")
    posted.number("typical", in_percent=is_rate)
    posted.put("cautious", "cautious" in posted.form)
    posted.count("test_size")
    if posted.draft.is_ongoing:
        posted.count("expected_recipients")
    if "use_window" in posted.form or "decide_within_seconds" not in posted.form:
        posted.put("decide_within_seconds", None)
        _read_time(posted, "window_seconds", "window", 1)
        if "use_window" in posted.form:
            posted.put("window_seconds", posted.draft.response_seconds)
    else:
        posted.put("window_seconds", None)
        _read_time(posted, "decide_within_seconds", "deadline", MIN_DEADLINE_SECONDS)
    for row in range(len(posted.draft.variants)):
        _read_prior(posted, f"variants.{row}.prior", is_rate)
    _follow_answers(posted, before)


def _follow_answers(posted: Posted, before: Draft) -> None:
    """The figures on the form were given for the old goal and the old difference."""
    answers: dict[str, object] = {name: getattr(posted.draft, name) for name in _ANSWERS}
    typed = posted.draft.model_copy(update={name: getattr(before, name) for name in _ANSWERS})
    shown = (before.typical or 0) * (1 if before.metric == "revenue" else 100)
    if not math.isclose(posted.amount("typical") or 0, shown, rel_tol=1e-4):
        answers["typical"] = posted.draft.typical
    changed = typed.changed(answers)
    if changed != posted.draft or changed.metric != before.metric:
        g.replaced_fields = {name for name in posted.form if ".prior." in name}
        if "typical" not in answers:
            g.replaced_fields.add("typical")
        posted.errors = {n: text for n, text in posted.errors.items() if n not in g.replaced_fields}
        posted.draft, posted.is_reshaped = changed, True


def _read_time(posted: Posted, field: str, own: str, least: int) -> None:
    """`own` starts the names of the fields for a time that is not on offer."""
    if posted.typed(field) != "other":
        if field in posted.form:
            posted.put(field, posted.typed(field) or None)
        return
    unit = TIME_UNITS.get(posted.typed(f"{own}_unit"), 0)
    seconds = (posted.amount(f"{own}_length") or 0) * unit
    if least <= seconds <= MAX_WINDOW_SECONDS:
        posted.put(field, round(seconds))
    else:
        limits = f"{duration(least)} and {duration(MAX_WINDOW_SECONDS)}"
        posted.errors[f"{own}_length"] = f"Give a time between {limits}."


def _read_prior(posted: Posted, path: str, is_rate: bool) -> None:
    parts = ["mean", "sd"] if is_rate else list(VariantPrior.model_fields)
    typed = {part: posted.amount(f"{path}.{part}", in_percent=is_rate) for part in parts}
    missing = [part for part, number in typed.items() if number is None]
    if not any(posted.typed(f"{path}.{part}") for part in parts):
        posted.put(path, None)
    elif missing:
        for part in missing:
            posted.errors.setdefault(f"{path}.{part}", "Fill in the whole row, or none of it.")
    else:
        posted.put(path, typed)


def view(campaign_id: int, draft: Draft) -> View:
    seconds = draft.response_seconds
    length, unit = in_largest_unit(seconds)
    context: dict[str, object] = {
        "names": variant_names(draft),
        "windows": _windows(draft),
        "offered": _offered_times(draft),
        "time_units": [(name, name) for name in TIME_UNITS],
        "own_unit": unit,
        "verb": _verb(draft),
        "own_length": length,
    }
    with current_service().db.read() as conn:
        context["curve"] = response_curve(conn, draft.metric)
        arrivals = draft.trigger and arrivals_in_a_year(conn, draft.trigger, draft.list_ids)
        context["arrivals_in_a_year"] = arrivals
        # So that the plan need not count them again.
        expected = {"expected_recipients": draft.expected_recipients or arrivals}
        errors = [_about_goal(error) for error in validation_errors(conn, draft)]
        try:
            size = draft_size(conn, campaign_id, draft)
            if size is None:
                return View(context, errors, is_counting=True)
            plan = channel_of(draft).plan(
                current_service(), conn, draft.model_copy(update=expected), size
            )
            context |= _explained(conn, draft, plan) | _advised(conn, draft, size, plan)
            is_whole = is_in_background() or ("forecast" in context and can_wait_for(plan))
            return View(context, errors, is_counting=len(plan.arms) > 1 and not is_whole)
        except InputError as error:
            errors.append(error)
            context["obstacle"] = error
    return View(context, errors)


def _windows(draft: Draft) -> Sequence[int]:
    return draft.traits.windows or WINDOWS


def _offered_times(draft: Draft) -> list[tuple[int | str, int]]:
    """Each choice's value and its seconds. The first has no value, and follows the goal."""
    chosen = draft.decide_within_seconds or draft.window_seconds
    others = [each for each in _windows(draft) if each != draft.default_seconds or each == chosen]
    return [("", draft.default_seconds), *((each, each) for each in others)]


def _about_goal(error: InputError) -> InputError:
    """A holdout that does not suit the goal can be mended here too."""
    is_holdout = (error.field or "").endswith(".holdout")
    return InputError(error.message, "metric") if is_holdout else error


def _verb(draft: Draft) -> str:
    return "show" if draft.traits.is_ongoing else "send"


def _advised(conn: Connection, draft: Draft, size: int, plan: FrozenPlan) -> dict[str, object]:
    if len(plan.arms) == 1:
        return {}
    advice = Advice(current_service(), conn, draft, size, plan)
    context: dict[str, object] = {
        "words": Words(draft, reporting_currency(conn)),
        "outlook": advice.outlook,
        "has_little_to_gain": advice.has_little_to_gain,
    }
    if can_wait_for(plan):
        context |= {"by_time": advice.by_time, "remedies": advice.remedies}
    return context


def _explained(conn: Connection, draft: Draft, plan: FrozenPlan) -> dict[str, object]:
    population, arms, names, metric = plan.population, plan.arms, variant_names(draft), draft.metric
    context: dict[str, object] = {"plan": plan}
    currency = reporting_currency(conn)
    if len(arms) > 1 and (schedule := simulated_schedule(draft, plan)):
        forecast = forecast_plan(
            population, arms, plan.sizes, schedule, names=names, metric=metric, currency=currency
        )
        context["forecast"] = replace(
            forecast,
            is_eventual=plan.assumptions is not None and plan.assumptions.share < 1,
            growth=late_growth(draft, plan),
            untested=untested_total(draft, plan),
        )
    else:
        is_cut = draft.test_size or plan.schedule or plan.tracked is not None
        wording = explain(
            population,
            arms,
            plan.sizes if is_cut and len(arms) > 1 else None,
            names=names,
            metric=metric,
            currency=currency,
            verb=_verb(draft),
            is_whole=False,
        ).wording.grown(late_growth(draft, plan))
        is_whole = is_in_background()
        context["explanation"] = explanation_of(wording) if is_whole else Explanation(wording)
        context["untested"] = untested_total(draft, plan) * wording.growth
    # The advice rests on how quickly people answer mail.
    has_window = draft.traits.sends_mail and not (plan.schedule or draft.is_ongoing)
    if len(arms) == 1 or not (has_window and can_wait_for(plan)):
        return context
    advice = window_options(conn, metric, population, arms, draft.response_seconds)
    return context | {"advice": advice}
