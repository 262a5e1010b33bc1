"""The third step: the goal, what is expected of it, and the plan that follows."""

from sqlalchemy import Connection

from app.campaigns.draft import LONGEST_WINDOW_SECONDS, Draft, VariantPrior
from app.campaigns.editing import variant_names
from app.campaigns.planning import plan_draft
from app.campaigns.records import FrozenPlan
from app.campaigns.validation import mistakes
from app.errors import InputError
from app.planning.window import WINDOWS, window_options
from app.stats.waves import forecast
from app.web.context import current_service
from app.web.editor.posted import Posted, View
from app.web.editor.sizes import audience_size
from app.web.editor.timing import earliest_start, roll_starts_at
from app.web.explanation import explain

_WINDOW_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def read(posted: Posted) -> None:
    posted.text("metric")
    if len(posted.draft.variants) < 2:
        return
    is_rate = posted.draft.metric != "revenue"
    posted.text("difference", "waves")
    posted.number("typical", in_percent=is_rate)
    posted.put("cautious", "cautious" in posted.form)
    posted.count("test_size")
    _read_window(posted)
    for row in range(len(posted.draft.variants)):
        _read_prior(posted, f"variants.{row}.prior", is_rate)


def _read_window(posted: Posted) -> None:
    if posted.typed("window_seconds") != "other":
        posted.text("window_seconds")
        return
    unit = _WINDOW_UNITS.get(posted.typed("window_unit"), 0)
    seconds = (posted.amount("window_length") or 0) * unit
    if 1 <= seconds <= LONGEST_WINDOW_SECONDS:
        posted.put("window_seconds", round(seconds))
    else:
        days = LONGEST_WINDOW_SECONDS // _WINDOW_UNITS["days"]
        posted.errors["window_length"] = f"Give a time between 1 second and {days} days."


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
    unit = next(name for name, size in _WINDOW_UNITS.items() if draft.window_seconds % size == 0)
    context: dict[str, object] = {
        "names": variant_names(draft),
        "windows": WINDOWS,
        "window_units": [(name, name) for name in _WINDOW_UNITS],
        "window_unit": unit,
        "window_length": draft.window_seconds // _WINDOW_UNITS[unit],
    }
    with current_service().db.read() as conn:
        errors = [_about_goal(mistake) for mistake in mistakes(conn, draft)]
        try:
            size = audience_size(conn, draft.audience)
            if size is None:
                return View(context, errors, is_counting=True)
            context |= _explained(conn, draft, plan_draft(conn, draft, size))
        except InputError as error:
            errors.append(error)
            context["obstacle"] = error
    return View(context, errors)


def _about_goal(mistake: InputError) -> InputError:
    """A holdout that does not suit the goal can be mended here too."""
    is_holdout = (mistake.field or "").endswith(".holdout")
    return InputError(mistake.message, "metric") if is_holdout else mistake


def _explained(conn: Connection, draft: Draft, plan: FrozenPlan) -> dict[str, object]:
    sizes = plan.sizes if draft.test_size and len(plan.arms) > 1 else None
    explanation = explain(
        plan.population, plan.arms, sizes, names=variant_names(draft), metric=draft.metric
    )
    if len(plan.arms) == 1:
        return {"plan": plan, "explanation": explanation}
    totals = forecast(plan.population, plan.arms)
    start = earliest_start(draft)
    return {
        "plan": plan,
        "explanation": explanation,
        "advice": window_options(
            conn, draft.metric, plan.population, plan.arms, draft.window_seconds
        ),
        "wave_totals": totals,
        "roll_times": [roll_starts_at(draft, start, count + 1) for count in range(len(totals))],
    }
