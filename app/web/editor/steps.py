"""Lists the editor's steps, and finds the step in which an error is corrected."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from app.campaigns.schemas import Draft
from app.web.editor import audience, plan, review, variants
from app.web.editor.advice import advised
from app.web.editor.form import Posted, View


@dataclass(frozen=True)
class Step:
    """A step of the editor. `fields` is a pattern for the paths of its fields."""

    label: str
    read: Callable[[Posted], None]
    view: Callable[[int, Draft], View]
    fields: str
    template: str


# Another channel has some of these keys, in this order, and always the first and the last.
STEPS = {
    "audience": Step(
        "Audience",
        audience.read,
        audience.view,
        r"name|trigger|list_ids|excluded_|conditions|activity|match|segment_",
        "campaigns/edit/audience.html",
    ),
    "variants": Step(
        "Variants",
        variants.read,
        advised(variants.view),
        r"variants(?!\.\d+\.(prior|arrive_at))|from_|reply_to|postal_address|language|utm|trial_to",
        "campaigns/edit/variants.html",
    ),
    "plan": Step(
        "Goal and plan",
        plan.read,
        plan.view,
        r"variants\.\d+\.prior|metric|typical|test_size|window|expected_",
        "campaigns/edit/plan.html",
    ),
    "review": Step("Review", review.read, review.view, r"", "campaigns/edit/review.html"),
}


def step_of(steps: dict[str, Step], field: str | None) -> str:
    return next(key for key, step in steps.items() if re.match(step.fields, field or ""))
