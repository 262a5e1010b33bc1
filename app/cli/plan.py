"""The commands `plan` and `replay`."""

import json
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from app.errors import InputError
from app.planning.history_file import MAX_BYTES, read_history
from app.planning.replay_options import replay_options
from app.planning.schemas import EXAMPLES, PlanAnswer, PlanQuestion, plan_caveat
from app.planning.summary import COLUMNS, Wording
from app.stats.analysis.replay import Replay, replay
from app.stats.decision.prior_fit import unit_of_difference
from app.stats.decision.spread import TYPICAL_DIFFERENCE
from app.stats.paper.plans import MAX_ARMS

_DEMAND = ("intercept", "slope", "slope_sd", "demand_sd")
_PRIOR = ("mean", "sd", "response_sd", "value", "cost")


@click.command()
@click.option("--population", "-n", type=int, help="N: all recipients.")
@click.option("--mean", type=float, help="μ: the expected rate (0.02 for 2%) or amount.")
@click.option("--sd", type=float, help="σ: how much variants differ. [default: 10% of the mean]")
@click.option("--response-sd", type=float, help="s: how much recipients differ, for an amount.")
@click.option("--value", type=float, help="The profit of one unit of response. [default: 1]")
@click.option("--cost", type=float, help="The cost of each recipient. [default: 0]")
@click.option(
    "--switching-cost",
    type=float,
    multiple=True,
    help="Paid once, if the variant is rolled. Give one for each variant. [default: 0]",
)
@click.option("--variants", "-k", type=click.IntRange(1, MAX_ARMS), default=2, show_default=True)
@click.option(
    "--arm",
    multiple=True,
    metavar="KEY=VALUE,…",
    help="One variant's own name, mean, sd, response_sd, alpha, beta, value, cost or "
    "switching_cost. Repeat it.",
)
@click.option("--model", type=click.Choice(["normal", "beta_binomial"]))
@click.option("--price", type=float, multiple=True, help="A price to test. Repeat it.")
@click.option("--demand", type=float, nargs=4, metavar="A SLOPE SLOPE_SD S", help="For --price.")
@click.option("--size", type=int, multiple=True, help="Your own test size, one for each variant.")
@click.option("--balanced", is_flag=True, help="One size for variants with the same prior.")
@click.option("--fixed-share", type=float, help="The fixed test to compare. [default: 0.2]")
@click.option("--effect", type=float, help="What the hypothesis test compared must detect.")
@click.option("--example", type=click.Choice(list(EXAMPLES)), help="Start from one of the paper's.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table.")
def plan_command(as_json: bool, **options: Any) -> None:
    """Find the test size that earns most, and compare it with other ways to send.

    \b
    testroll plan --population 50000 --mean 0.02
    testroll plan --example website
    testroll plan -n 100000 --mean 0.5 --response-sd 0.466 --arm sd=0.01 --arm sd=0.03
    testroll plan -n 100000 --mean 0.02 --value 5 --switching-cost 0 --switching-cost 400
    """
    question = _question(
        {name: given for name, given in options.items() if given not in (None, ())}
    )
    if as_json:
        click.echo(PlanAnswer.to(question, with_comparison=True).model_dump_json(indent=2))
        return
    wording = question.wording()
    table = _table(wording) if len(wording.best.arms) > 1 else None
    parts = [wording.sentence(), wording.override_cost(), table, plan_caveat(question, wording)]
    click.echo("\n\n".join(filter(None, parts)))


def _question(options: dict[str, Any]) -> PlanQuestion:
    fields = EXAMPLES[options["example"]].question.model_dump() if "example" in options else {}
    fields |= _picked(options, ("population", "model", "balanced", "fixed_share", "effect"))
    fields["sizes"] = options.get("size")
    if "price" in options:
        demand = dict(zip(_DEMAND, options.get("demand", ()), strict=False))
        fields["pricing"] = {"prices": options["price"], **demand}
    else:
        arms = [_parse_arm(text) for text in options.get("arm", ())]
        shared = _picked(options, _PRIOR)
        arms = [shared | arm for arm in arms] or [arm | shared for arm in fields.get("arms", [])]
        fields["arms"] = arms or [_with_typical_sd(shared)] * options["variants"]
    if costs := options.get("switching_cost"):
        if "price" in options or len(costs) != len(fields["arms"]):
            raise click.UsageError("Give one --switching-cost for each variant, and no --price.")
        pairs = zip(fields["arms"], costs, strict=True)
        fields["arms"] = [arm | {"switching_cost": cost} for arm, cost in pairs]
    if "population" not in fields:
        raise click.UsageError("Give --population, or an --example.")
    try:
        return PlanQuestion.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}.") from None


def _picked(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _parse_arm(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise click.BadParameter("Write it as mean=0.02,sd=0.002.", param_hint="--arm")
    return {key.strip().replace("-", "_"): value.strip() for key, _, value in pairs}


def _with_typical_sd(prior: dict[str, float]) -> dict[str, float]:
    mean = abs(prior.get("mean", 0))
    unit = unit_of_difference(mean, is_rate=mean < 1 and "response_sd" not in prior)
    return {"sd": TYPICAL_DIFFERENCE * unit} | prior


def _table(wording: Wording) -> str:
    rows = [(f"Expected {wording.noun}", *COLUMNS), *((r.label, *r.cells) for r in wording.rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for label, *cells in rows
    )


@click.command("replay")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table.")
@click.option(
    "--metric",
    type=click.Choice(["click", "open", "conversion"]),
    default="click",
    show_default=True,
    help="Which response to read from a Klaviyo or Mailchimp report.",
)
@click.option(
    "--draws",
    type=click.IntRange(1, 1000),
    help="Replays of each test. By default, fewer for a longer file.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--hours",
    type=float,
    help="Responses arrive late, and every policy must decide within so many hours.",
)
@click.option("--no-history", is_flag=True, help="Use a new account's priors, and fit none.")
@click.option(
    "--variants",
    "-k",
    type=int,
    metavar="K",
    help="Draw K variants at random from each test that has so many, and compare with two.",
)
def replay_command(
    file: Path,
    as_json: bool,
    metric: str,
    draws: int | None,
    seed: int,
    hours: float | None,
    no_history: bool,
    variants: int | None,
) -> None:
    """Show what each way of testing would have earned on past tests.

    FILE has the columns test, arm, recipients and either responses, or mean and sd.
    """
    with file.open("rb") as opened:
        history = read_history(opened.read(MAX_BYTES + 1), file.name, metric)
    options = replay_options(history, metric, hours, no_history, variants)
    result = replay(history, draws, seed, **options)
    click.echo(_as_json(result) if as_json else _as_table(result))


def _as_json(result: Replay) -> str:
    fields = {
        "lift_percent": "lift",
        "standard_error": "error",
        "over_test_and_roll": "over_test_and_roll",
        "over_test_and_roll_standard_error": "over_test_and_roll_error",
        "over_default": "over_default",
        "over_default_standard_error": "over_default_error",
    }
    figures = {
        name: {outcome.key: round(getattr(outcome, field), 4) for outcome in result.outcomes}
        for name, field in fields.items()
    }
    counts = {"tests": result.tests, "left_out": result.left_out, "draws": result.draws}
    multiple = {"multiple": result.multiple, "multiple_standard_error": result.multiple_error}
    chosen = {"variants": result.variants, **multiple} if result.variants else {}
    return json.dumps(figures | counts | chosen, indent=2)


def _as_table(result: Replay) -> str:
    width = max(len(outcome.name) for outcome in result.outcomes) + 2
    lines = [result.summary, "", f"{'Policy':<{width}}{'Lift, %':>16}{'Over Test & Roll':>20}"]
    for outcome in result.outcomes:
        lift = f"{outcome.lift:.2f} ± {outcome.error:.2f}"
        over = f"{outcome.over_test_and_roll:+.2f} ± {outcome.over_test_and_roll_error:.2f}"
        if outcome.key == "test_and_roll":
            over = ""
        lines.append(f"{outcome.name:<{width}}{lift:>16}{over:>20}".rstrip())
    return "\n".join([*lines, "", "Lift is over sending variants at random, ± one standard error."])
