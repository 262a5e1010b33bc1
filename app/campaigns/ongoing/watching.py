"""Pauses an ongoing campaign, at any stage, for stale mail, many bounces, or the sandbox.

Most have nothing to send and no new bounce, and one query passes over all of those.
"""

import logging
from threading import Event

from sqlalchemy import func, select

from app.audience.arrivals import IS_LISTENING
from app.campaigns.models import load_campaign
from app.campaigns.ongoing import sandbox
from app.campaigns.run import delays
from app.campaigns.run.roll_guard import pause_if_over_limits
from app.campaigns.state import StaleRevisionError
from app.clock import now
from app.db.engine import explain_fault
from app.db.key_values import get_value, set_value
from app.db.tables.campaigns import IS_SENDING, CampaignState, campaigns
from app.db.tables.responses import bounces
from app.delivery.queue import WITH_WORK
from app.relay.settings import is_sandboxed
from app.responses.settings import GuardRailSettings
from app.service import Service

log = logging.getLogger(__name__)

# For each campaign, the mark with which its bounces were last found within the limits.
_JUDGED = "bounces_judged"

_ROW = campaigns.c
_BOUNCES = select(func.count()).where(bounces.c.campaign_id == _ROW.id, ~bounces.c.is_lifted)
_WORK = WITH_WORK.selected_columns
_WATCHED = select(
    *_ROW["id", "revision", "enrolled", "sandboxed"],
    _BOUNCES.scalar_subquery().label("bounced"),
    (_WORK.has_pending | _WORK.has_due).label("has_work"),
    ((_ROW.state == CampaignState.ROLLING) & _ROW.next_step_at.is_not(None)).label("is_quiet"),
).where(IS_LISTENING, IS_SENDING)


def campaigns_to_watch(service: Service) -> dict[int, str]:
    """Each with a mark, which changes with whatever its bounces are judged by."""
    limits, has_relay = GuardRailSettings.load(service), not is_sandboxed(service)
    with service.db.read() as conn:
        judged = get_value(conn, _JUDGED) or {}
        rows = conn.execute(_WATCHED, {"now": now()}).all()
    found = {}
    for row in rows:
        mark = repr((*row, limits.bounce_percent, limits.complaint_percent)) if row.bounced else ""
        is_unjudged = mark and judged.get(str(row.id)) != mark
        if is_unjudged or row.has_work or row.is_quiet or (row.sandboxed and has_relay):
            found[row.id] = mark
    return found


def watch(service: Service, _stopping: Event) -> None:
    passed = {}
    for campaign_id, mark in campaigns_to_watch(service).items():
        try:
            if _passes(service, campaign_id) and mark:
                passed[str(campaign_id)] = mark
        except StaleRevisionError:
            continue
        except Exception as error:
            if explain_fault(error):
                raise
            log.exception("A campaign could not be watched", extra={"campaign": campaign_id})
    if passed:
        with service.db.write() as conn:
            set_value(conn, _JUDGED, (get_value(conn, _JUDGED) or {}) | passed)


def _passes(service: Service, campaign_id: int) -> bool:
    with service.db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
    if not campaign.is_sending:
        return False
    if sandbox.is_left_in_sandbox(campaign, not is_sandboxed(service)):
        with service.db.write() as conn:
            sandbox.hold(conn, campaign)
        return False
    return not (delays.explain_delay(service, campaign) or pause_if_over_limits(service, campaign))
