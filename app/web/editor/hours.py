"""The review step's choice of a local hour, and of the field that holds each reader's zone."""

from app.audience.contacts import BUILT_IN_FIELDS
from app.audience.selection.query import field_names
from app.campaigns.draft.local_hours import ZoneCounts, count_zones
from app.campaigns.schemas import Draft
from app.web.context import current_service
from app.web.editor.audience import kept_counts
from app.web.editor.form import Posted


def read(posted: Posted) -> None:
    if "arrive" not in posted.form:
        return
    choice = posted.typed("arrive")
    posted.put("time_zone_field", posted.typed("time_zone_field") or None)
    _read_hour(posted, "arrive_at", choice == "hour")
    for position, variant in enumerate(posted.draft.variants):
        is_wanted = choice == "variants" and not variant.holdout
        _read_hour(posted, f"variants.{position}.arrive_at", is_wanted)


def _read_hour(posted: Posted, path: str, is_wanted: bool) -> None:
    posted.put(path, posted.typed(path) if is_wanted else None, blame=path)
    if path in posted.errors:
        posted.errors[path] = "Give a time, such as 09:00."


def field_choices(draft: Draft) -> list[tuple[str, str]]:
    with current_service().db.read() as conn:
        names = dict.fromkeys([*field_names(conn, draft.audience), draft.time_zone_field])
    own = [(name, name) for name in names if name and name not in BUILT_IN_FIELDS]
    return [("", "None: everyone gets the campaign’s zone"), *own]


def zone_counts(draft: Draft) -> ZoneCounts | None:
    """None while they are being counted."""
    of = "zones", draft.time_zone_field
    with current_service().db.read() as conn:
        counts = kept_counts(conn, draft.audience, lambda: list(count_zones(conn, draft)), of)
    return ZoneCounts(*counts) if counts else None
