"""The editor's last step: the checks, the start time, and whether the roll needs approval."""

import re
from zoneinfo import ZoneInfo

from app.audience.lists import all_lists
from app.campaigns.channels.interface import Checks
from app.campaigns.draft import missing_fields
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.local_hours import needs_zones, zone_warnings
from app.campaigns.draft.preview import repoint_opt_out
from app.campaigns.draft.visual import with_current_image_urls
from app.campaigns.schemas import Draft
from app.delivery.settings import FrequencyCap
from app.errors import InputError
from app.web.context import current_service
from app.web.editor import criteria, hours
from app.web.editor.audience import draft_size, kept_counts
from app.web.editor.form import Posted, View
from app.web.editor.plan import roll_starts_at


def read(posted: Posted) -> None:
    posted.text("time_zone", "approval", "audience_at")
    posted.draft = with_current_image_urls(current_service(), posted.draft)
    _read_start(posted)
    _read_quiet_hours(posted)
    hours.read(posted)
    _read_missing_fields(posted)
    posted.put("notify", re.findall(r"[^\s,;]+", posted.typed("notify")), blame="notify")
    if posted.action == "repoint" and (
        link := re.fullmatch(r"(\d{1,3})\.(\d{1,3})", posted.target)
    ):
        posted.draft = repoint_opt_out(posted.draft, int(link[1]), int(link[2]))
        posted.is_reshaped = True


def _read_start(posted: Posted) -> None:
    if posted.typed("start") != "later":
        posted.put("scheduled_at", None)
        return
    posted.put("scheduled_at", posted.typed("scheduled_at"))
    if "scheduled_at" in posted.errors:
        posted.errors["scheduled_at"] = "Choose a date and a time."
    else:
        posted.put("scheduled_at", posted.draft.starts_at)


def _read_quiet_hours(posted: Posted) -> None:
    edges = {part: posted.typed(f"quiet_hours.{part}") for part in ("start", "end")}
    posted.put("local_quiet_hours", "local_quiet_hours" in posted.form)
    posted.put("quiet_hours", edges if "keep_quiet" in posted.form else None, blame="quiet_hours")
    if "quiet_hours" in posted.errors:
        posted.errors["quiet_hours"] = "Give both times, such as 22:00 and 07:00."


def _read_missing_fields(posted: Posted) -> None:
    if "has_missing_fields" in posted.form:
        names = (key for key in posted.form if key.startswith("fallbacks."))
        typed = {key.partition(".")[2]: text for key in names if (text := posted.typed(key))}
        posted.put("fallbacks", typed, blame="fallbacks")
        required = sorted(set(posted.form.getlist("required_fields")))
        posted.put("required_fields", required, blame="required_fields")


def _missing_fields(draft: Draft, checks: Checks) -> list[missing_fields.MissingField] | None:
    """None while they are being counted."""
    everyone = draft.audience.model_copy(update={"required_fields": []})
    with current_service().db.read() as conn:
        printed = missing_fields.printed_fields(conn, draft, checks.messages)
        if not printed:
            return []
        counts = kept_counts(
            conn, everyone, lambda: missing_fields.count_lacking(conn, draft, printed), (*printed,)
        )
    return None if counts is None else missing_fields.missing_fields(draft, printed, counts)


def view(campaign_id: int, draft: Draft) -> View:
    with current_service().db.read() as conn:
        list_names = {row.id: row.name for row in all_lists(conn)}
        names = criteria.names(conn)
        try:
            size = draft_size(conn, campaign_id, draft)
            is_counting = size is None
        except InputError:  # It names something that has been deleted, as the checks will say.
            size, is_counting = None, False
    checks = check_draft(current_service(), draft, size, with_plan=not is_counting)
    local = draft.starts_at and draft.starts_at.astimezone(ZoneInfo(draft.time_zone))
    missing = _missing_fields(draft, checks) if draft.traits.sends_mail else []
    checks.add(missing_fields.blank_warnings(missing or []))
    zones = hours.zone_counts(draft) if needs_zones(draft) else None
    checks.add(zone_warnings(draft, zones))
    is_counting |= needs_zones(draft) and zones is None
    context: dict[str, object] = {
        "zones": zones,
        "zone_fields": hours.field_choices(draft),
        "missing_fields": missing,
        "checks": checks,
        "plan": checks.plan,
        "list_names": list_names,
        "cap": FrequencyCap.load(current_service()),
        **names,
        "local_start": local and f"{local:%Y-%m-%dT%H:%M}",
        "roll_at": roll_starts_at(draft),
    }
    return View(context, checks.errors, is_counting=is_counting or missing is None)
