"""The planner's pages: a few plain questions, or every parameter of the paper.

Their forms use GET, so that a plan can be shared as a link.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal

from flask import Blueprint, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from pydantic import BaseModel, BeforeValidator, Field

from app.campaigns.draft.drafts import create_campaign
from app.campaigns.draft.examples import EXAMPLE_DRAFTS
from app.campaigns.run.schedule import plan_schedule
from app.campaigns.schemas import DEFAULT_DEADLINE_SECONDS, MIN_DEADLINE_SECONDS
from app.currency import reporting_currency
from app.errors import InputError, NotFoundError
from app.planning.metrics import METRICS
from app.planning.priors import Difference, suggest_priors
from app.planning.schemas import EXAMPLES, PlanQuestion
from app.relay.settings import RelaySettings
from app.stats.paper.arms import INDEPENDENCE_CAVEAT, Arm
from app.stats.paper.plans import LARGEST_POPULATION, MAX_ARMS, best_plan
from app.stats.waves.sizes import first_wave
from app.tabular.numbers import parse_amount, parse_count
from app.web.access import actor, requires
from app.web.context import current_service
from app.web.explanation import PlanForecast, explain, explanation_of, forecast_plan
from app.web.forms import FORM_ERRORS, show_errors
from app.web.templating import duration

WINDOWS = tuple(hours * 3600 for hours in (1, 2, 4, 8, 24, 72, 168))
METRIC_OPTIONS = [(key, metric.noun.title()) for key, metric in METRICS.items()]


blueprint = Blueprint("planner", __name__, url_prefix="/planner")


Form = Mapping[str, str]

_ARM_NUMBERS = ("mean", "sd", "response_sd", "value", "cost", "switching_cost")
_BASELINE_FIELDS = ("fixed_share", "effect", "significance", "power")
_DEMAND = ("intercept", "slope", "slope_sd", "demand_sd")
_FIRST_ARMS = {
    "population": "100000",
    "model": "beta_binomial",
    "balanced": "on",
    "arms.0.mean": "0.02",
    "arms.0.sd": "0.002",
    "arms.1.mean": "0.02",
    "arms.1.sd": "0.002",
}
_FIRST_PRICES = {
    "population": "100000",
    "pricing.prices.0": "8",
    "pricing.prices.1": "10",
    "pricing.intercept": "1",
    "pricing.slope": "0.05",
    "pricing.slope_sd": "0.005",
    "pricing.demand_sd": "0.5",
}


def window_options(also: Iterable[int]) -> list[tuple[int, str]]:
    return [(seconds, duration(seconds)) for seconds in sorted({*WINDOWS, *also})]


def filled_in(args: Mapping[str, str]) -> dict[str, str]:
    return {name: text.strip() for name, text in args.items() if text.strip()}


def typed_count(text: str) -> int | str:
    """Parses a count. Unreadable text is passed on, for the model to refuse beside its field."""
    count = parse_count(text)
    return text if count is None else count


def typed_amount(text: str) -> float | str:
    amount = parse_amount(text)
    return text if amount is None else amount


Count = Annotated[int, BeforeValidator(typed_count), Field(ge=0)]
Amount = Annotated[float, BeforeValidator(lambda text: typed_amount(text.removesuffix("%")))]


class Answers(BaseModel):
    """`typical` is in percent for a rate. A window takes the place of the deadline."""

    population: Count = Field(50_000, ge=1, le=LARGEST_POPULATION)
    variants: int = Field(2, ge=2, le=MAX_ARMS)
    metric: Literal["click", "open", "conversion", "revenue"] = "click"
    decide_within_seconds: int = Field(
        DEFAULT_DEADLINE_SECONDS, ge=MIN_DEADLINE_SECONDS, le=max(WINDOWS)
    )
    window_seconds: int | None = Field(None, ge=1, le=max(WINDOWS))
    typical: Amount | None = None
    difference: Difference = "typical"
    cautious: bool = False
    test_size: Count | None = None


@blueprint.get("")
@requires("viewer")
def show() -> ResponseReturnValue:
    try:
        answers = Answers.model_validate(filled_in(request.args))
        return _page(answers, **plan_for(answers))
    except FORM_ERRORS as error:
        return show_errors(error, lambda: _page(Answers()))


def plan_for(answers: Answers) -> dict[str, object]:
    typical = answers.typical
    if typical and METRICS[answers.metric].is_rate:
        typical /= 100
    with current_service().db.read() as conn:
        currency = reporting_currency(conn)
        suggestion = suggest_priors(
            conn,
            metric=answers.metric,
            window_seconds=answers.window_seconds or answers.decide_within_seconds,
            holdouts=[False] * answers.variants,
            typical=typical,
            difference=answers.difference,
            cautious=answers.cautious,
        )
    arms = [prior.arm() for prior in suggestion.priors]
    plan = best_plan(answers.population, arms, balanced=True)
    if answers.test_size is not None:
        if answers.test_size > answers.population:
            raise InputError("The test cannot be larger than the list.", "test_size")
        plan = plan.resized(answers.test_size)
    if answers.window_seconds:
        explanation = explain(
            plan.population, arms, plan.sizes, metric=answers.metric, currency=currency
        )
        return {"explanation": explanation, "basis": suggestion.basis}
    return {
        "forecast": _forecast(answers, arms, None if answers.test_size is None else plan.sizes),
        "explanation": explain(plan.population, arms, metric=answers.metric, currency=currency),
        "basis": suggestion.basis,
    }


def _forecast(answers: Answers, arms: list[Arm], sizes: Sequence[int] | None) -> PlanForecast:
    population, metric, deadline = answers.population, answers.metric, answers.decide_within_seconds
    relay = RelaySettings.load(current_service())
    with current_service().db.read() as conn:
        currency = reporting_currency(conn)
        schedule = plan_schedule(conn, relay, metric, deadline, population, arms)
    sizes = sizes or first_wave(population, arms, shared_level=True, schedule=schedule)
    return forecast_plan(population, arms, sizes, schedule, metric=metric, currency=currency)


def _page(answers: Answers, **plan: object) -> str:
    return render_template(
        "planner/simple.html",
        answers=answers,
        examples=EXAMPLES,
        metric_options=METRIC_OPTIONS,
        deadline_options=window_options([answers.decide_within_seconds]),
        window_options=window_options(filter(None, [answers.window_seconds])),
        variant_options=[(count, count) for count in range(2, MAX_ARMS + 1)],
        **plan,
    )


@blueprint.get("/expert")
@requires("viewer")
def arms() -> ResponseReturnValue:
    form: Form = filled_in(request.args) or _FIRST_ARMS
    if "example" in form:
        form = _example_form(form["example"])
    return _answer("planner/expert.html", form, _row_count(form, "arms"), _arm_fields)


@blueprint.post("/examples/<any(website, catalog):name>")
@requires("editor")
def start_example(name: str) -> ResponseReturnValue:
    campaign_id = create_campaign(current_service(), EXAMPLE_DRAFTS[name], by=actor())
    flash("This draft has the paper’s priors. Put in your own under Goal and plan.")
    return redirect(url_for("campaigns.show", campaign_id=campaign_id), 303)


@blueprint.get("/prices")
@requires("viewer")
def prices() -> ResponseReturnValue:
    form = filled_in(request.args) or _FIRST_PRICES
    return _answer("planner/prices.html", form, _row_count(form, "pricing.prices"), _price_fields)


def _answer(
    template: str, form: Form, rows: int, fields_of: Callable[[Form, int], dict[str, Any]]
) -> ResponseReturnValue:
    def page(**plan: object) -> str:
        shown = min(rows + ("add" in form), MAX_ARMS)
        context = {"examples": EXAMPLES, "caveat": INDEPENDENCE_CAVEAT, "max_rows": MAX_ARMS}
        return render_template(
            template, form=form, rows=shown, example_drafts=EXAMPLE_DRAFTS, **context, **plan
        )

    if "add" in form:
        return page()
    fields = _numbers(form, "", _BASELINE_FIELDS) | fields_of(form, rows)
    fields["population"] = typed_count(form.get("population", ""))
    if any(f"sizes.{row}" in form for row in range(rows)):
        fields["sizes"] = [typed_count(form.get(f"sizes.{row}", "0")) for row in range(rows)]
    try:
        return page(explanation=explanation_of(PlanQuestion.model_validate(fields).wording()))
    except FORM_ERRORS as error:
        return show_errors(error, page)


def _row_count(form: Form, prefix: str) -> int:
    """Counts the rows of the form, without the empty ones at the end."""
    used = [row for row in range(MAX_ARMS) for key in form if key.startswith(f"{prefix}.{row}")]
    return max([1, *used]) + 1


def _arm_fields(form: Form, rows: int) -> dict[str, Any]:
    arms = [
        {"name": form.get(f"arms.{row}.name"), **_numbers(form, f"arms.{row}.", _ARM_NUMBERS)}
        for row in range(rows)
    ]
    return {"arms": arms, "model": form.get("model"), "balanced": "balanced" in form}


def _price_fields(form: Form, rows: int) -> dict[str, Any]:
    asked = [typed_amount(form.get(f"pricing.prices.{row}", "")) for row in range(rows)]
    return {"pricing": {"prices": asked, **_numbers(form, "pricing.", _DEMAND)}}


def _numbers(form: Form, prefix: str, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: typed_amount(form[prefix + name]) for name in names if prefix + name in form}


def _example_form(name: str) -> Form:
    if name not in EXAMPLES:
        raise NotFoundError(f"The examples are {', '.join(EXAMPLES)}.")
    fields = EXAMPLES[name].question.model_dump(exclude_defaults=True)
    for row, arm in enumerate(fields.pop("arms")):
        fields |= {f"arms.{row}.{key}": value for key, value in arm.items()}
    return {key: str(value) for key, value in fields.items()}
