"""Double opt-in: stores a request to join a list, and acts on it once its link is confirmed."""

import re
import secrets
import unicodedata
from datetime import datetime, timedelta
from enum import StrEnum
from threading import Event
from typing import NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    TextClause,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from app import clock
from app.audience import consent_log, suppression
from app.audience.addresses import parse_address
from app.audience.contacts import NewContact, find_contact
from app.audience.members import mailed_list_ids
from app.audience.signup_forms import SignupForm, tracking_text
from app.audience.standing import TRACKING, Fact
from app.db.records import first_as
from app.db.tables.consent import IS_OWN_YES
from app.db.tables.consent import consent_log as log
from app.db.tables.notifications import dispatches
from app.db.tables.signups import signup_attempts, signups
from app.notifications.outbox import queue_mail
from app.service import Service
from app.subscribing import choices
from app.subscribing.choices import MAY_JOIN
from app.subscribing.limits import (
    MAILBOX_PERIOD,
    SignupSettings,
    Verdict,
    count_attempt,
    reset_mailbox,
)

LINK_DAYS = 3
MAX_NAME_LENGTH = 60

# Within this time a second request is taken for a double click.
_REPEAT_PERIOD = timedelta(minutes=5)
_TOKEN = re.compile(r"[0-9a-f]{32}")
# Invisible, but part of the spelling in Persian, the Indic scripts and Mongolian.
_JOINERS = "\u200c\u200d\u180e"
_NOT_IN_A_NAME = re.compile(r"[\d/:@<>{}]|\w[.。]\w\w")


class Signup(NamedTuple):
    token: str
    list_id: int
    email: str
    email_key: str
    first_name: str
    last_name: str
    source: str
    wording: str
    requested_at: datetime
    is_confirmed: bool
    tracking: bool | None


class LinkState(StrEnum):
    OPEN = "open"
    CONFIRMED = "confirmed"
    EXPIRED = "expired"
    # It was confirmed, but they have been taken off the list since.
    ENDED = "ended"
    BLOCKED = "blocked"


class Activity(NamedTuple):
    confirmed: int
    waiting: int
    # Why the latest confirmation mail that failed did so.
    error: str | None


def request_signup(
    service: Service,
    form: SignupForm,
    typed: dict[str, str],
    *,
    source: str,
    ip: str,
    tracking: bool | None,
) -> bool:
    """Queues the confirmation mail, and changes no contact. False if a limit refuses the request.

    The result never depends on what is known of the address.
    """
    email, key = parse_address(typed.get("email", ""))
    limits, now = SignupSettings.load(service), clock.now()
    with service.db.write() as conn:
        suppression.lock_address(conn, key)
        verdict = count_attempt(service, conn, limits, key, ip, _is_repeat(conn, form.list_id, key))
        if may_join(conn, key) and verdict is Verdict.ALLOWED:
            token = secrets.token_hex(16)
            conn.execute(
                insert(signups).values(
                    token=token,
                    list_id=form.list_id,
                    email=email,
                    email_key=key,
                    first_name=_name(typed.get("first_name", "")),
                    last_name=_name(typed.get("last_name", "")),
                    source=source,
                    wording=form.consent_text,
                    requested_at=now,
                    is_confirmed=False,
                    tracking=tracking,
                )
            )
            queue_mail(conn, "confirmation", key, signup_token=token)
    return verdict is not Verdict.REFUSED


def _is_repeat(conn: Connection, list_id: int, key: str) -> bool:
    """Whether a link that still works was asked for a moment ago."""
    latest = conn.scalar(select(func.max(signups.c.requested_at)).where(_is_waiting(list_id, key)))
    if latest is None or clock.now() - latest > _REPEAT_PERIOD:
        return False
    return not choices.has_opted_out_since(conn, key, list_id, latest)


def may_join(conn: Connection, key: str) -> bool:
    contact = find_contact(conn, key)
    return suppression.status_of(conn, key) in MAY_JOIN and not (contact and contact.is_sample)


def read_link(conn: Connection, form: SignupForm, token: str) -> tuple[LinkState, Signup | None]:
    query = select(signups).where(
        signups.c.token == token, signups.c.list_id == form.list_id, ~has_expired()
    )
    signup = first_as(Signup, conn.execute(query)) if _TOKEN.fullmatch(token) else None
    if signup is None:
        return LinkState.EXPIRED, None
    if not may_join(conn, signup.email_key):
        return LinkState.BLOCKED, signup
    # An old link must not undo a later opt-out.
    if choices.has_opted_out_since(conn, signup.email_key, form.list_id, signup.requested_at):
        return LinkState.EXPIRED, None
    if not signup.is_confirmed:
        return LinkState.OPEN, signup
    contact = find_contact(conn, signup.email_key)
    is_on_list = contact and form.list_id in mailed_list_ids(conn, contact.id)
    return LinkState.CONFIRMED if is_on_list else LinkState.ENDED, signup


def confirm(service: Service, form: SignupForm, token: str) -> tuple[LinkState, Signup | None]:
    """A link works once. Using it again changes nothing."""
    with service.db.write() as conn:
        if first := read_link(conn, form, token)[1]:
            suppression.lock_address(conn, first.email_key)
        state, signup = read_link(conn, form, token)
        if signup is None or state is not LinkState.OPEN:
            return state, signup
        key = signup.email_key
        person = NewContact(
            email=signup.email, first_name=signup.first_name, last_name=signup.last_name
        )
        yes = Fact(key, "confirmed", "person", signup.source, list_id=form.list_id)
        choices.join(
            conn, yes._replace(wording=signup.wording, requested_at=signup.requested_at), person
        )
        if signup.tracking is not None:
            wording = tracking_text(form.options.language) if signup.tracking else None
            answer = Fact(key, TRACKING[signup.tracking], "person", signup.source, wording=wording)
            # As of the request, so that an old link does not undo a later refusal.
            consent_log.record(conn, answer._replace(at=signup.requested_at if wording else None))
        theirs = update(signups).where(_is_waiting(form.list_id, key))
        conn.execute(theirs.values(is_confirmed=True))
        reset_mailbox(service, conn, key)
    return LinkState.CONFIRMED, signup


def activity(conn: Connection, list_id: int) -> Activity:
    def people(key: ColumnElement[str], *conditions: ColumnElement[bool] | TextClause) -> int:
        # PostgreSQL would sort for COUNT(DISTINCT), though the index is in order.
        each = select(key).where(*conditions).distinct().subquery()
        return conn.execute(select(func.count()).select_from(each)).scalar_one()

    waiting = (signups.c.list_id == list_id) & ~signups.c.is_confirmed & ~has_expired()
    error = dispatches.c.error
    failures = select(error).join_from(dispatches, signups).where(waiting, error.is_not(None))
    return Activity(
        confirmed=people(log.c.email_key, log.c.list_id == list_id, IS_OWN_YES),
        waiting=people(signups.c.email_key, waiting),
        error=conn.scalar(failures.order_by(signups.c.requested_at.desc()).limit(1)),
    )


def has_expired() -> ColumnElement[bool]:
    return signups.c.requested_at < clock.now() - timedelta(days=LINK_DAYS)


def needs_tidying(service: Service) -> bool:
    with service.db.read() as conn:
        return bool(conn.scalar(select(exists().where(has_expired()) | exists().where(_is_old()))))


def tidy(service: Service, _stopping: Event) -> None:
    with service.db.write() as conn:
        conn.execute(delete(signups).where(has_expired()))
        conn.execute(delete(signup_attempts).where(_is_old()))


def _is_old() -> ColumnElement[bool]:
    return signup_attempts.c.at < clock.now() - MAILBOX_PERIOD


def _is_waiting(list_id: int, key: str) -> ColumnElement[bool]:
    return (signups.c.list_id == list_id) & (signups.c.email_key == key) & ~signups.c.is_confirmed


def _name(typed: str) -> str:
    """Campaigns merge the name, so text that could be a stranger's message is left out."""
    # Direction marks and the like come along when a name is pasted.
    kept = (c for c in typed if c in _JOINERS or unicodedata.category(c) != "Cf")
    name = " ".join("".join(kept).split())
    seen = "".join(c for c in name if c not in _JOINERS)
    has_controls = any(unicodedata.category(c) in ("Cc", "Cs") for c in seen)
    is_name = 0 < len(seen) <= len(name) <= MAX_NAME_LENGTH and not has_controls
    return name if is_name and not _NOT_IN_A_NAME.search(seen) else ""
