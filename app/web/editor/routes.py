"""The editor's routes. Every post saves what it can, and shows the step as it then stands."""

from functools import partial

from flask import Blueprint, flash, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.campaigns.draft.copies import duplicate_campaign
from app.campaigns.draft.drafts import create_campaign, require_draft, save_draft, variant_names
from app.campaigns.models import Campaign, load_campaign
from app.campaigns.run.launch import launch
from app.campaigns.schemas import Draft
from app.db.tables.campaigns import CampaignState
from app.errors import ConflictError, InputError, NotFoundError
from app.web import audit
from app.web.access import actor, requires
from app.web.channels import pages_of
from app.web.context import current_service
from app.web.editor import combine
from app.web.editor.conflict import conflicts
from app.web.editor.form import Posted
from app.web.editor.steps import STEPS, Step, step_of
from app.web.redirects import redirect_to_result

blueprint = Blueprint(
    "campaign_editor",
    __name__,
    url_prefix=f"/campaigns/<int:campaign_id>/edit/<any({', '.join(STEPS)}):key>",
)


@blueprint.get("")
@requires("editor")
def show(campaign_id: int, key: str) -> ResponseReturnValue:
    campaign = _load(campaign_id)
    if campaign.state != CampaignState.DRAFT:
        return _to_campaign(campaign_id)
    if key not in pages_of(campaign).steps:
        return _to_campaign(campaign_id)
    return _page(campaign, key, campaign.draft, campaign.revision, {})


@blueprint.post("")
@requires("editor")
def save(campaign_id: int, key: str) -> ResponseReturnValue:
    """Saves a step's form.

    The page's script posts with `action=autosave`, and takes over the answer's changes.
    """
    campaign = _load(campaign_id)
    if campaign.state != CampaignState.DRAFT:
        return _too_late(campaign_id)
    posted = Posted(request.form, campaign.draft)
    _step(campaign, key).read(posted)
    field = "other_revision" if posted.action == "overwrite" else "revision"
    seen = request.form.get(field, -1, type=int)
    try:
        revision = _store(campaign, posted.draft, seen)
    except ConflictError:
        campaign = _load(campaign_id)
        if campaign.state != CampaignState.DRAFT:
            return _too_late(campaign_id)
        # The last step launches only the revision that it showed, unless it repeats a lost save.
        may_catch_up = key != list(STEPS)[-1] or "again" in request.form
        if not (may_catch_up and _is_stored(posted.draft, campaign)):
            if posted.is_reshaped:
                # The form comes back as it was typed, and that is what “Keep my version” saves.
                posted = Posted(request.form, campaign.draft)
                posted.action = "save"
                _step(campaign, key).read(posted)
            return _page(campaign, key, posted.draft, seen, posted.errors, is_stale=True)
        revision = campaign.revision
    for notice in posted.notices:
        flash(*notice)
    if not posted.errors and posted.action == "continue":
        return _continue(campaign, key, posted.draft, revision)
    if posted.errors or posted.action == "autosave":
        return _page(campaign, key, posted.draft, revision, posted.errors)
    own_url = url_for(".show", campaign_id=campaign_id, key=key)
    if posted.is_reshaped or posted.action == "overwrite":
        return redirect(own_url, 303)
    # Without the script, a test send or a choice of preview has its result in this page alone.
    return redirect_to_result(own_url, _page(campaign, key, posted.draft, revision, {})[0])


@blueprint.post("/rescue")
@requires("editor")
def rescue(campaign_id: int, key: str) -> ResponseReturnValue:
    """Makes a new draft of what was typed for a campaign that has been launched or deleted."""
    service = current_service()
    try:
        # Whoever was sent the original must not get it again in other words.
        was_launched = _load(campaign_id).state != CampaignState.DRAFT
        copy_id = duplicate_campaign(service, campaign_id, by=actor(), leave_out=was_launched)
    except NotFoundError:
        copy_id = create_campaign(service, Draft(), by=actor())
    copy = _load(copy_id)
    posted = Posted(request.form, copy.draft)
    # So that subjects and pictures that wait to become variants come along.
    posted.action = "continue"
    _step(copy, key).read(posted)
    left_out = {*posted.draft.excluded_campaign_ids, *copy.draft.excluded_campaign_ids}
    posted.put("excluded_campaign_ids", sorted(left_out))
    save_draft(service, copy_id, posted.draft)
    spared = " It leaves out whoever was sent the original." if campaign_id in left_out else ""
    flash(f"This is a new draft with your edit.{spared}")
    if posted.action == "combine" and not posted.is_reshaped:
        posted.errors.setdefault(combine.FIELD, "Your new subjects and pictures were not combined.")
    for message in posted.errors.values():
        flash(f"One thing could not be taken over: {message}", "warn")
    # The page's script would follow a redirect, and use up these notices unseen.
    return "", 201, {"Location": url_for(".show", campaign_id=copy_id, key=key)}


def _too_late(campaign_id: int) -> ResponseReturnValue:
    # The page's script says so itself.
    if request.form.get("action") != "autosave":
        flash("This campaign has been launched, so your edit was not saved or sent.", "warn")
    return _to_campaign(campaign_id)


def _is_stored(draft: Draft, campaign: Campaign) -> bool:
    """Saving gives a name to what has none."""
    named = zip(variant_names(draft), draft.variants, strict=True)
    variants = [variant.model_copy(update={"name": name}) for name, variant in named]
    as_saved = {"variants": variants, "name": draft.name or "Untitled campaign"}
    return draft.model_copy(update=as_saved) == campaign.draft


def _store(campaign: Campaign, draft: Draft, seen: int) -> int:
    # As flags' values 1, 1.0 and true differ, though Python finds them equal.
    typed, stored = ([repr(v.payload) for v in each.variants] for each in (draft, campaign.draft))
    if draft == campaign.draft and typed == stored:
        require_draft(campaign, seen)
        return campaign.revision
    return save_draft(current_service(), campaign.id, draft, revision=seen)


def _continue(campaign: Campaign, key: str, draft: Draft, revision: int) -> ResponseReturnValue:
    keys = list(pages_of(draft).steps)
    if key != keys[-1]:
        if _errors_of(draft, key, _step(draft, key).view(campaign.id, draft).errors):
            return _page(campaign, key, draft, revision, {})
        following = keys[keys.index(key) + 1]
        return redirect(url_for(".show", campaign_id=campaign.id, key=following), 303)
    try:
        launch(current_service(), campaign.id, by=actor(), revision=revision)
        audit.record("campaign", "Launched {campaign_id}")
    except InputError as error:
        return _page(campaign, key, draft, revision, {error.field or "": error.message})
    except ConflictError as error:
        flash(error.message, "warn")
    return _to_campaign(campaign.id)


def _page(
    campaign: Campaign,
    key: str,
    draft: Draft,
    revision: int,
    unreadable: dict[str, str],
    *,
    is_stale: bool = False,
) -> tuple[str, int]:
    steps, step = pages_of(draft).steps, _step(draft, key)
    view = step.view(campaign.id, draft)
    action = request.form.get("action")
    # What is merely not written yet is pointed out only to someone who tries to go on.
    is_strict = action == "continue" or "strict" in request.values
    found = [error for error in view.errors if is_strict or error.field not in view.unwritten]
    g.form_errors = _errors_of(draft, key, found) | unreadable
    is_refused = action == "continue" or (bool(unreadable or is_stale) and action != "autosave")
    page = render_template(
        step.template,
        campaign=campaign,
        draft=draft,
        revision=revision,
        steps=steps,
        key=key,
        step_of=partial(step_of, steps),
        is_strict=is_strict,
        is_stale=is_stale,
        conflicts=conflicts(draft, campaign.draft) if is_stale else [],
        is_counting=view.is_counting,
        # What waits to be combined is no part of the draft.
        is_saved=not (unreadable.keys() - {combine.FIELD} or is_stale),
        **view.context,
    )
    return page, 422 if is_refused else 200


def _step(subject: Campaign | Draft, key: str) -> Step:
    if step := pages_of(subject).steps.get(key):
        return step
    raise NotFoundError("This campaign has no such step.")


def _errors_of(draft: Draft, key: str, errors: list[InputError]) -> dict[str, str]:
    steps = pages_of(draft).steps
    own = [error for error in reversed(errors) if step_of(steps, error.field) == key]
    return {error.field or "": error.message for error in own}


def _load(campaign_id: int) -> Campaign:
    with current_service().db.snapshot() as conn:
        return load_campaign(conn, campaign_id)


def _to_campaign(campaign_id: int) -> ResponseReturnValue:
    return redirect(url_for("campaigns.show", campaign_id=campaign_id), 303)
