"""What a page hands to the visual editor, whose source is in `frontend/`."""

from collections.abc import Sequence
from pathlib import Path

from flask import url_for

from app.audience.selection.query import Criteria
from app.brand import brand_style
from app.campaigns.draft.combinations import linked_positions
from app.campaigns.draft.drafts import variant_names
from app.campaigns.draft.events import event_fields_for
from app.campaigns.schemas import Draft, VariantDraft
from app.errors import InputError
from app.mail.visual.document import FONTS, Document, parse_document
from app.mail.visual.starters import VISUAL_STARTERS
from app.stats.paper.plans import MAX_ARMS
from app.web.context import current_service
from app.web.editor import criteria

BUNDLE = Path(__file__).parents[1] / "static/editor/editor.js"


def is_installed() -> bool:
    """The bundle is missing where the package was built without Node."""
    return BUNDLE.exists()


def starting_body() -> str:
    return VISUAL_STARTERS[0].document(brand_style(current_service())).model_dump_json()


def editor_config(
    draft: Draft, fields: Sequence[str], only: int | None = None
) -> dict[str, object] | None:
    """None unless the editor can open every variant. With `only`, it edits that one alone."""
    named = list(zip(variant_names(draft), draft.variants, strict=True))
    named = named if only is None else [named[only]]
    if not is_installed() or {v.format for _, v in named if not v.holdout} != {"visual"}:
        return None
    try:
        variants = [_variant(name, variant) for name, variant in named]
    except InputError:
        return None
    style = brand_style(current_service())
    with current_service().db.read() as conn:
        of_events = event_fields_for(conn, draft)
        options = criteria.options(conn, Criteria(), list(fields))
    return {
        "variants": variants,
        "is_single": only is not None,
        "is_challenge": only is None and draft.replaces_id is not None,
        "linked": linked_positions(draft) if only is None else [],
        "max_variants": MAX_ARMS,
        "is_revenue": draft.metric == "revenue",
        "fields": fields,
        "event_fields": of_events,
        "operators": options["operator_options"],
        "deeds": options["deed_options"],
        "campaigns": options["campaign_options"],
        "fonts": FONTS,
        "brand": style.model_dump(),
        "starters": [
            {
                "name": s.name,
                "description": s.description,
                "document": s.document(style).model_dump(),
            }
            for s in VISUAL_STARTERS
        ],
        "postal_address": draft.postal_address,
        "images_url": url_for("api_images.upload"),
        "templates_url": url_for("api_templates.index"),
    }


def _variant(name: str, variant: VariantDraft) -> dict[str, object]:
    is_empty = variant.holdout or not variant.body
    document = Document(version=1) if is_empty else parse_document(variant.body)
    return variant.model_dump(exclude={"format", "body"}) | {
        "name": name,
        "arrive_at": variant.arrive_at or "",
        "value": f"{variant.value:.10g}",
        "cost": f"{variant.cost:.10g}",
        "document": document.model_dump(),
    }
