"""The editor's second step: the sender and the variants, with previews and test sends."""

import json
import re

from flask import request
from pydantic import ValidationError

from app.audience.selection.query import field_names
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.drafts import variant_names
from app.campaigns.draft.events import event_fields_for
from app.campaigns.draft.images import MAX_IMAGE_BYTES
from app.campaigns.draft.mail_checks import document_errors
from app.campaigns.draft.preview import PreviewRecipient, send_test
from app.campaigns.draft.templates import list_templates
from app.campaigns.draft.visual import as_html, draft_findings, with_current_image_urls
from app.campaigns.schemas import Draft, VariantDraft
from app.errors import InputError, UserError
from app.mail.starters import STARTERS
from app.mail.visual.markup import variable
from app.responses.counts import ORDER_METRICS
from app.stats.paper.plans import MAX_ARMS
from app.web.context import current_service
from app.web.editor import combine, visual
from app.web.editor.form import Posted, View
from app.web.editor.previews import choices, chosen_recipient, in_its_language, previews_of
from app.web.errors import Problem

_TEXTS = ("name", "subject", "preheader", "from_name", "format", "body")
_UTM_TAGS = ("source", "medium", "campaign")


def first_variant() -> VariantDraft:
    if visual.is_installed():
        return VariantDraft(format="visual", body=visual.starting_body())
    return VariantDraft(format=STARTERS[0].format, body=STARTERS[0].body)


def read(posted: Posted) -> None:
    posted.text("from_name", "from_email", "reply_to", "postal_address")
    if "language" in posted.form:
        posted.put("language", posted.typed("language") or None)
    tags = _utm_of(posted.draft) | {tag: posted.typed(f"utm.{tag}") for tag in _UTM_TAGS}
    posted.put("utm", {tag: text for tag, text in tags.items() if text})
    stored = posted.draft.variants
    read_rows(posted)
    _refuse_unreadable_documents(posted, stored)
    posted.draft = with_current_image_urls(current_service(), posted.draft)
    reshape(posted)


def read_rows(posted: Posted) -> None:
    rows = posted.rows("variants", "name")[:MAX_ARMS]
    # The form has the last word on how many there are: the stored draft may be another tab's.
    _set_variants(posted, [*posted.draft.variants, *(VariantDraft() for _ in rows)][: len(rows)])
    for row in rows:
        path = f"variants.{row}"
        posted.text(*(f"{path}.{part}" for part in _TEXTS))
        posted.put(f"{path}.holdout", f"{path}.holdout" in posted.form)
        posted.number(f"{path}.value", empty=1)
        posted.number(f"{path}.cost", empty=0)
        _read_prior(posted, f"{path}.prior")
        if f"{path}.arrive_at" in posted.form:  # As with the prior.
            posted.put(f"{path}.arrive_at", posted.typed(f"{path}.arrive_at") or None)


def _read_prior(posted: Posted, path: str) -> None:
    """The visual editor adds and removes variants itself, and takes each one's prior along."""
    try:
        if path in posted.form:
            posted.put(path, json.loads(posted.form[path]))
    except (ValueError, RecursionError):
        posted.errors[path] = "The expected response cannot be read. Reload the page."


def _refuse_unreadable_documents(posted: Posted, stored: list[VariantDraft]) -> None:
    """The editor could not open such a document again, so the stored variants stay."""
    for error in list(document_errors(posted.draft)):
        posted.errors[error.field or ""] = error.message
        _set_variants(posted, stored)


def reshape(posted: Posted) -> None:
    variants = posted.draft.variants
    if posted.action == "remove_variant":
        own = f"variants.{posted.target}."
        if all(name.startswith(own) for name in posted.errors):
            posted.errors.clear()
        changed = [each for row, each in enumerate(variants) if str(row) != posted.target]
    elif posted.action == "add_variant":
        mailed = [variant for variant in variants if not variant.holdout] or [first_variant()]
        changed = [*variants, mailed[-1].model_copy(update={"name": ""})]
    elif posted.action == "add_holdout":
        value = variants[0].value if variants else 1
        changed = [*variants, VariantDraft(name="Holdout", holdout=True, value=value)]
    elif combine.is_asked(posted):
        changed = combine.combined(posted)
    elif posted.action == "convert":
        changed = _converted(posted)
    else:
        return
    if not posted.errors and len(changed) <= MAX_ARMS:
        _set_variants(posted, changed)
        posted.is_reshaped = True
        if posted.action == "add_holdout" and posted.draft.metric not in ORDER_METRICS:
            _aim_at_orders(posted)


def _converted(posted: Posted) -> list[VariantDraft]:
    """HTML keeps what is written. The other formats start again."""
    variants = posted.draft.variants
    if posted.target == "html":
        language = in_its_language(posted.draft).language
        try:
            return [
                VariantDraft.model_validate(as_html(v, language).model_dump()) for v in variants
            ]
        except (InputError, ValidationError) as error:
            posted.errors["variants"] = f"This cannot be converted. {Problem.of(error).message}"
            return variants
    start = first_variant() if posted.target == "visual" else STARTERS[0]
    message = {"format": start.format, "body": start.body}
    return [each if each.holdout else each.model_copy(update=message) for each in variants]


def _set_variants(posted: Posted, variants: list[VariantDraft]) -> None:
    posted.draft = posted.draft.model_copy(update={"variants": variants})


def _aim_at_orders(posted: Posted) -> None:
    # What was expected of clicks says nothing of orders.
    _set_variants(posted, [v.model_copy(update={"prior": None}) for v in posted.draft.variants])
    posted.draft = posted.draft.model_copy(update={"metric": "conversion", "typical": None})
    notice = "A holdout gets no mail to click or open, so the goal is now orders."
    posted.notices.append((notice, "info"))


def _utm_of(draft: Draft) -> dict[str, str]:
    return {tag.removeprefix("utm_"): text for tag, text in draft.utm.items()}


def view(campaign_id: int, draft: Draft) -> View:
    service = current_service()
    checks = check_draft(service, draft, with_plan=False)
    with service.db.read() as conn:
        recipient, options = chosen_recipient(conn, draft), choices(conn, draft)
        fields = field_names(conn, draft.audience)
        of_events = event_fields_for(conn, draft)
        is_source = any(v.format != "visual" for v in draft.variants if not v.holdout)
        templates = list_templates(conn, ["markdown", "html", "mjml"]) if is_source else []
    addresses = re.findall(r"[^\s,;]+", request.form.get("trial_to", ""))
    is_trial = request.form.get("send_trial")
    context: dict[str, object] = {
        "names": variant_names(draft),
        "utm": _utm_of(draft),
        "utm_tags": _UTM_TAGS,
        **options,
        **combine.context(draft),
        "recipient": recipient,
        "previews": previews_of(campaign_id, draft, recipient),
        "merge_fields": {name: variable(name) for name in [*fields, *of_events]},
        "starters": STARTERS,
        "templates": templates,
        "editor_config": visual.editor_config(draft, fields),
        "has_visual_editor": visual.is_installed(),
        "findings": draft_findings(draft),
        "warnings": checks.warnings,
        "can_add": len(draft.variants) < MAX_ARMS,
        "max_image_bytes": MAX_IMAGE_BYTES,
        "test_send": _send_test(draft, addresses, recipient) if is_trial else None,
        "test_addresses": addresses,
    }
    return View(context, checks.errors, _unwritten(draft))


def _unwritten(draft: Draft) -> set[str]:
    texts = {"from_email": draft.from_email, "postal_address": draft.postal_address}
    for row, variant in enumerate(draft.variants):
        texts |= {f"variants.{row}.subject": variant.subject, f"variants.{row}.body": variant.body}
    return {path for path, text in texts.items() if not text.strip()}


def _send_test(draft: Draft, addresses: list[str], recipient: PreviewRecipient) -> int | UserError:
    """The number of messages sent, or why none was."""
    try:
        if not draft.from_email:
            raise InputError("Give the sender’s address first, below the message.")
        return send_test(current_service(), draft, addresses, recipient)
    except UserError as error:
        return error
