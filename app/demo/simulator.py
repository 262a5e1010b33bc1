"""Simulates the demo's recipients, who read the sandbox inbox and fetch its links over HTTP."""

from __future__ import annotations

import email.policy
import random
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from email import message_from_bytes
from threading import Event

from sqlalchemy import Connection, bindparam, select

from app.clock import now
from app.db.key_values import get_value, set_value
from app.db.records import all_as
from app.db.schema import UtcTime
from app.db.tables.campaigns import CampaignState, campaigns
from app.demo.campaign import TRUE_CLICK_RATES
from app.lazy import requests
from app.relay.sandbox import SandboxMessage, messages_of
from app.service import Service
from app.settings import base_url, served_address

_BOOKMARKS = "sample_bookmarks"
_BROWSER = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/140.0.0.0 Safari/537.36"
)
_OPEN_RATE = 0.2
_SCANNER_RATE = 0.02
# For a copy of the demo with other subjects.
_USUAL_CLICK_RATE = 0.08
_READING_TIME = timedelta(minutes=10)
_SINCE = bindparam("since", type_=UtcTime(), callable_=lambda: now() - _READING_TIME)
RECENT = select(*campaigns.c["id", "seed", "state", "window_seconds"]).where(
    campaigns.c.is_sample,
    campaigns.c.finished_at.is_(None) | (campaigns.c.finished_at > _SINCE),
)


@dataclass(frozen=True)
class _Demo:
    id: int
    seed: int | None
    state: str
    window_seconds: int


def has_unread(service: Service) -> bool:
    with service.db.read() as conn:
        return any(_unread(conn, campaign, 1) for campaign in _recent_demos(conn))


def read_some(service: Service, stopping: Event) -> None:
    with service.db.read() as conn:
        batches = {c: _unread(conn, c, _batch_size(c)) for c in _recent_demos(conn)}
    # The web server may be starting or stopping. The same messages are read at the next tick.
    with requests.Session() as browser, suppress(requests.ConnectionError):
        browser.trust_env = False
        browser.headers["User-Agent"] = _BROWSER
        root = _own_address(service, browser)
        for campaign, messages in batches.items():
            for message in messages:
                if stopping.is_set():
                    return
                _read(message, random.Random(f"{campaign.seed}{message.recipient}"), browser, root)
            if messages:
                _move_bookmark(service, campaign.id, messages[-1].id)


def _recent_demos(conn: Connection) -> list[_Demo]:
    return all_as(_Demo, conn.execute(RECENT))


def _unread(conn: Connection, campaign: _Demo, limit: int) -> list[SandboxMessage]:
    bookmark = (get_value(conn, _BOOKMARKS) or {}).get(str(campaign.id), 0)
    return messages_of(conn, campaign.id, bookmark, limit)


def _batch_size(campaign: _Demo) -> int:
    """How many messages to read at each tick. The test is read slowly enough to watch."""
    is_test = campaign.state in (CampaignState.TESTING, CampaignState.WAITING)
    return max(20, 3000 // campaign.window_seconds) if is_test else 500


def _move_bookmark(service: Service, campaign_id: int, message_id: int) -> None:
    with service.db.write() as conn:
        bookmarks = get_value(conn, _BOOKMARKS) or {}
        set_value(conn, _BOOKMARKS, bookmarks | {str(campaign_id): message_id})


def _own_address(service: Service, browser: requests.Session) -> str:
    """The web server itself where it is on this machine, or else its public address."""
    direct = served_address(service)
    try:
        browser.get(f"{direct}/healthz", timeout=5).raise_for_status()
    except requests.RequestException:
        return base_url(service)
    return direct


def _read(stored: SandboxMessage, rng: random.Random, browser: requests.Session, root: str) -> None:
    interest, is_scanned = rng.random(), rng.random() < _SCANNER_RATE
    if interest >= _OPEN_RATE and not is_scanned:
        return
    message = message_from_bytes(stored.data, policy=email.policy.default)
    body = message.get_body(("html",))
    html = body.get_content() if body else ""
    links, pixels = (re.findall(rf"/m/{kind}/[\w-]+", html) for kind in "co")
    fetches = [("HEAD", link) for link in links] if is_scanned else []
    if interest < _OPEN_RATE:
        fetches += [("GET", pixel) for pixel in pixels]
    if links and interest < TRUE_CLICK_RATES.get(str(message["Subject"]), _USUAL_CLICK_RATE):
        fetches.append(("GET", links[0] if rng.random() < 0.8 else links[-1]))
    for method, path in fetches:
        browser.request(method, root + path, timeout=30, allow_redirects=False)
