"""The globals and filters that templates share, and the navigation around every page."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.resources import files
from io import BytesIO
from zipfile import ZipFile
from zoneinfo import ZoneInfo, available_timezones

from flask import Blueprint, Flask, g, request
from flask.blueprints import BlueprintSetupState
from markupsafe import Markup

from app import clock, formatting
from app.accounts.hashing import MIN_PASSWORD_LENGTH
from app.accounts.users import DESCRIPTIONS, get_user
from app.audience.selection.conditions import OPERATORS
from app.campaigns.draft.differences import differences, line_words
from app.campaigns.draft.parts import parts_of, tells_parts_apart
from app.campaigns.notices import no_evidence, outcome
from app.campaigns.run.gains import HORIZONS
from app.currency import format_money
from app.languages import language_options
from app.notifications import outbox
from app.planning.metrics import METRICS
from app.relay.settings import is_sandboxed
from app.settings import GeneralSettings
from app.web import forms
from app.web.access import can, current_user, signed_in_user
from app.web.context import current_service

MISSING = "–"
_REGIONS = (
    "Africa/",
    "America/",
    "Antarctica/",
    "Arctic/",
    "Asia/",
    "Atlantic/",
    "Australia/",
    "Europe/",
    "Indian/",
    "Pacific/",
)
STYLESHEETS = [f"css/{name}.css" for name in ("base", "layout", "forms", "components", "charts")]
_ROLE_OPTIONS = [(role, role.title(), text) for role, text in DESCRIPTIONS.items()]


blueprint = Blueprint("campaign_templates", __name__)


def number(value: float | None, digits: int = 0) -> str:
    return MISSING if value is None else f"{value:z,.{digits}f}"


def percent(share: float | None, digits: int = 1) -> str:
    return MISSING if share is None else f"{share:z,.{digits}%}"


def duration(seconds: float | None, parts: int = 2) -> str:
    """Pages write durations in whole units."""
    return MISSING if seconds is None else formatting.duration(seconds, parts)


def time_zone() -> ZoneInfo:
    """The signed-in person's own time zone, or else the account's."""
    if "time_zone" not in g:
        own = g.user.time_zone if g.get("user") else None
        g.time_zone = ZoneInfo(own or GeneralSettings.load(current_service()).time_zone)
    zone: ZoneInfo = g.time_zone
    return zone


def when(moment: datetime | None, zone: str | None = None) -> str:
    """In the viewer's own time zone, or else in `zone`, which is then named."""
    if moment is None:
        return MISSING
    local = moment.astimezone(ZoneInfo(zone) if zone else time_zone())
    return f"{local.day} {local:%b %Y, %H:%M}" + (f" ({zone})" if zone else "")


def ago(moment: datetime | None) -> str:
    if moment is None:
        return MISSING
    seconds = (clock.now() - moment).total_seconds()
    if abs(seconds) < 60:
        return "just now"
    span = duration(abs(seconds), parts=1)
    return f"{span} ago" if seconds > 0 else f"in {span}"


def time_zone_options(chosen: str | None = None) -> list[tuple[str, str]]:
    names = _place_zones() | {"UTC", chosen or "UTC"}
    return [(name, name.replace("_", " ")) for name in sorted(names)]


@cache
def _place_zones() -> set[str]:
    return {name for name in available_timezones() if name.startswith(_REGIONS)}


@dataclass(frozen=True)
class Section:
    label: str
    path: str
    icon: str
    also: tuple[str, ...] = ()


SECTIONS = (
    Section("Home", "/", "house"),
    Section("Campaigns", "/campaigns", "send"),
    Section("Reports", "/reports", "chart-column"),
    Section("Lists", "/lists", "users", also=("/contacts", "/imports", "/suppressions")),
    Section("Planner", "/planner", "chart-spline", also=("/history", "/replay")),
    Section("Orders", "/orders", "shopping-bag"),
    Section("Sandbox", "/sandbox", "flask-conical"),
    Section("Notices", "/notices", "bell"),
    Section("Settings", "/settings", "settings"),
)


@dataclass(frozen=True)
class FrameState:
    sections: tuple[Section, ...]
    current: Section | None
    unread: int
    sandboxed: bool


def frame_state() -> FrameState:
    service = current_service()
    root = "/" + request.path.split("/")[1]
    current = next((s for s in SECTIONS if root in (s.path, *s.also)), None)
    with service.db.read() as conn:
        # Read anew, since the notices page has just moved it.
        seen = get_user(conn, signed_in_user().id).last_seen_notice_id
        unread = outbox.count_after(conn, seen)
    return FrameState(SECTIONS, current, unread, is_sandboxed(service))


@cache
def icon_archive() -> ZipFile:
    """Lucide's own function would read the index of 1,700 files again for each icon."""
    return ZipFile(BytesIO((files("lucide") / "lucide.zip").read_bytes()))


@cache
def icon(name: str, size: int = 18) -> Markup:
    svg = icon_archive().read(f"{name}.svg").decode()
    svg = re.sub(r'xmlns="[^"]+"', 'aria-hidden="true" class="icon"', " ".join(svg.split()))
    return Markup(svg.replace('width="24" height="24"', f'width="{size}" height="{size}"', 1))


def attributes(extra: dict[str, object], **own: object) -> Markup:
    """HTML attributes. True stands bare, None and False are left out, `_` becomes `-`."""
    return Markup().join(
        Markup(" {}" if value is True else ' {}="{}"').format(name.replace("_", "-"), value)
        for name, value in (own | extra).items()
        if value is not None and value is not False
    )


def configure_templates(app: Flask) -> None:
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.globals.update(
        stylesheets=STYLESHEETS, min_password_length=MIN_PASSWORD_LENGTH, role_options=_ROLE_OPTIONS
    )
    for helper in (
        attributes,
        can,
        current_user,
        frame_state,
        icon,
        language_options,
        time_zone,
        time_zone_options,
    ):
        app.add_template_global(helper)
    for reader in (forms.take_error, forms.take_other_errors, forms.ticked, forms.typed):
        app.add_template_global(reader)
    for formatter in (ago, duration, number, percent, formatting.plural, when):
        app.add_template_filter(formatter)


def seconds_until(moment: datetime, later_by: float = 0) -> int:
    return max(0, math.ceil((moment - clock.now()).total_seconds() + later_by))


@blueprint.record_once
def _add_globals(state: BlueprintSetupState) -> None:
    state.app.jinja_env.globals.update(
        seconds_until=seconds_until,
        format_money=format_money,
        HORIZONS=HORIZONS,
        no_evidence=no_evidence,
        outcome=outcome,
        operators=OPERATORS,
        metrics=METRICS,
        differences=differences,
        line_words=line_words,
        parts_of=parts_of,
        tells_parts_apart=tells_parts_apart,
    )
