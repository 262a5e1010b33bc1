"""The editor's steps and the live page of a campaign that its owner sends."""

from dataclasses import replace

from sqlalchemy import Connection

from app.campaigns.channels.file.batches import batches_of
from app.campaigns.channels.file.customers import file_of
from app.campaigns.draft.checks import validation_errors
from app.campaigns.draft.drafts import variant_names
from app.campaigns.models import Campaign
from app.campaigns.schemas import Draft
from app.errors import InputError
from app.stats.paper.plans import MAX_ARMS
from app.web.channels import Pages
from app.web.context import current_service
from app.web.editor import audience, variants
from app.web.editor.advice import advised
from app.web.editor.form import Posted, View
from app.web.editor.steps import STEPS
from app.web.pages import campaigns


def _audience(campaign_id: int, draft: Draft) -> View:
    view = audience.view(campaign_id, draft)
    with current_service().db.read() as conn:
        file = file_of(conn, campaign_id)
    more: dict[str, object] = {"file": file}
    if draft.list_ids:
        return replace(view, context=view.context | more)
    errors = [error for error in view.errors if error.field != "list_ids"]
    if file is None:
        errors.append(InputError("Upload a file of customers, or choose a list.", "list_ids"))
    more["size"] = file.size if file else 0
    return replace(view, context=view.context | more, errors=errors)


def _read_variants(posted: Posted) -> None:
    variants.read_rows(posted)
    variants.reshape(posted)


def _variants(campaign_id: int, draft: Draft) -> View:
    with current_service().db.read() as conn:
        errors = list(validation_errors(conn, draft))
    context = {"names": variant_names(draft), "can_add": len(draft.variants) < MAX_ARMS}
    return View(context, errors)


def _live_page(conn: Connection, campaign: Campaign) -> str:
    batches = batches_of(conn, campaign)
    awaits_test = any(batch.wave and not batch.sent_at for batch in batches)
    return campaigns.live_page(
        conn, campaign, "campaigns/file/live.html", batches=batches, awaits_test=awaits_test
    )


PAGES = Pages(
    STEPS
    | {
        "audience": replace(
            STEPS["audience"], view=_audience, template="campaigns/file/audience.html"
        ),
        "variants": replace(
            STEPS["variants"],
            read=_read_variants,
            view=advised(_variants),
            template="campaigns/file/variants.html",
        ),
        "plan": replace(STEPS["plan"], template="campaigns/file/plan.html"),
    },
    _live_page,
)
