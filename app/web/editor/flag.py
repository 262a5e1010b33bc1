"""The first step of a test on a web page: its name, its flag's key, and its variants."""

import json

from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.drafts import variant_names
from app.campaigns.schemas import Draft, VariantDraft
from app.stats.paper.plans import MAX_ARMS
from app.web.context import current_service
from app.web.editor.form import Posted, View


def read(posted: Posted) -> None:
    posted.text("name")
    posted.put("key", posted.typed("key") or None)
    if "key" in posted.errors:
        posted.errors["key"] = "Use up to 100 letters, digits, dots, dashes and underscores."
    rows = posted.rows("variants", "name")[:MAX_ARMS]
    variants = [*posted.draft.variants, *(VariantDraft() for _ in rows)][: len(rows)]
    posted.draft = posted.draft.model_copy(update={"variants": variants})
    for row in rows:
        posted.text(f"variants.{row}.name")
        _read_value(posted, f"variants.{row}.payload")
        posted.number(f"variants.{row}.value", empty=1)
    variants = list(posted.draft.variants)
    if posted.action == "add" and len(variants) < MAX_ARMS:
        last = variants[-1] if variants else VariantDraft()
        variants.append(VariantDraft(value=last.value, cost=last.cost, prior=last.prior))
    elif posted.action == "remove" and posted.target in map(str, rows):
        del variants[int(posted.target)]
    posted.is_reshaped = len(variants) != len(rows)
    posted.draft = posted.draft.model_copy(update={"variants": variants})


def _read_value(posted: Posted, path: str) -> None:
    try:
        value = _parsed(posted.typed(path))
    except (ValueError, RecursionError):
        posted.errors[path] = "This is not valid JSON. For text, put it in double quotes."
        return
    # 1 equals true, and would be taken for no change.
    before = posted.draft
    posted.put(path, None)
    posted.put(path, value, blame=path)
    if path in posted.errors:
        posted.draft = before
        posted.errors[path] = "Give text, a number, true, false or a small JSON object."


def _parsed(text: str) -> object:
    """JSON, or else the text itself, unless it starts as only JSON does."""
    try:
        return json.loads(text, parse_constant=str)
    except ValueError:
        if text.startswith(("{", '"')):
            raise
        return text or None


def _as_typed(value: object) -> str:
    if value is None:
        return ""
    try:
        if isinstance(value, str) and value.isprintable() and _parsed(value.strip()) == value:
            return value
    except (ValueError, RecursionError):
        pass
    return json.dumps(value, ensure_ascii=False)


def view(campaign_id: int, draft: Draft) -> View:
    context: dict[str, object] = {
        "names": variant_names(draft),
        "values": [_as_typed(variant.payload) for variant in draft.variants],
        "can_add": len(draft.variants) < MAX_ARMS,
    }
    errors = check_draft(current_service(), draft, with_plan=False).errors
    return View(context, errors, unwritten=set() if draft.key else {"key"})
