"""Sends what is due in the outbox, each under a lease, and tries again after a failure."""

import logging
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import partial
from threading import Event

from sqlalchemy import ColumnElement, Connection, and_, delete, exists, select, update

from app import clock
from app.db.lease_renewal import claim_first, keep_renewed
from app.db.records import first_as
from app.db.schema import NOW
from app.db.tables.notifications import dispatches
from app.errors import ConflictError, InputError, NotFoundError, UserError
from app.notifications.destinations import send_to
from app.notifications.letters import Letter, send_letter
from app.notifications.message import ChannelError, message_of
from app.notifications.outbox import NO_RELAY, Dispatch, notify
from app.relay.send import RelayError
from app.relay.settings import has_relay
from app.service import Service

log = logging.getLogger(__name__)

# Writes a mail at the moment of sending. None withdraws one that is no longer wanted.
Renderer = Callable[[Service, Dispatch], Letter | None]

LEASE = timedelta(seconds=14)
CHANNELS = ("email", "chat", "webhook")
GIVE_UP_AFTER = timedelta(days=3)
_MAX_WAIT_SECONDS = 600
# A campaign is not done until its emails have gone, so those are retried more eagerly.
_MAX_NOTICE_WAIT_SECONDS = {"email": 60, "chat": 1800, "webhook": 1800}
# A relay that has failed so often has had some minutes to recover.
_ATTEMPTS_BEFORE_NOTICE = 8

_IS_TIME = (dispatches.c.state == "pending") & (dispatches.c.due_at <= NOW)


def has_time_come(channel: str) -> ColumnElement[bool]:
    return exists().where(_IS_TIME, dispatches.c.channel == channel)


def is_due(channel: str, service: Service) -> bool:
    with service.db.read() as conn:
        due = select(dispatches.c.id).where(_due(conn), dispatches.c.channel == channel)
        return conn.scalar(due.limit(1)) is not None


def dispatch_due(
    channel: str, renderers: Mapping[str, Renderer], service: Service, stopping: Event
) -> None:
    while not stopping.is_set():
        with service.db.write() as conn:
            dispatch = claim(conn, dispatches.c.channel == channel)
        if dispatch is None:
            return
        attempt(service, dispatch, renderers[dispatch.kind])


def claim(conn: Connection, which: ColumnElement[bool]) -> Dispatch | None:
    # A rush of sign-ups must not keep a notice or a reset waiting.
    order = dispatches.c.kind == "confirmation", dispatches.c.due_at
    taken = claim_first(conn, dispatches, _due(conn) & which, *order, due_at=clock.now() + LEASE)
    return first_as(Dispatch, taken)


def attempt(service: Service, dispatch: Dispatch, render: Renderer) -> str | None:
    """Sends a claimed dispatch and records the outcome. Returns the cause of a failure."""
    try:
        with keep_renewed(service.db, partial(_renew, dispatch), LEASE.total_seconds() / 4):
            via = _send(service, dispatch, render)
    except Exception as error:
        failure = _classify(error)
        log.warning("A message in the outbox was not sent", extra={"dispatch": dispatch.id})
        with service.db.write() as conn:
            _record_failure(conn, dispatch, failure)
        return str(failure)
    sent = update(dispatches).values(state="sent", sent_at=clock.now(), via=via, error=None)
    with service.db.write() as conn:
        conn.execute((sent if via else delete(dispatches)).where(_still_claimed(dispatch)))
    return None


def retry(conn: Connection, dispatch_id: int) -> None:
    row = dispatches.c
    failed = and_(row.id == dispatch_id, row.kind == "notice", row.state == "failed")
    again = {"state": "pending", "attempts": 0, "queued_at": clock.now(), "due_at": clock.now()}
    if not conn.execute(update(dispatches).where(failed).values(again)).rowcount:
        raise ConflictError("Only a notice that has failed can be sent again.")


def _due(conn: Connection) -> ColumnElement[bool]:
    return _IS_TIME if has_relay(conn) else _IS_TIME & dispatches.c.error.is_distinct_from(NO_RELAY)


def _still_claimed(dispatch: Dispatch) -> ColumnElement[bool]:
    return and_(dispatches.c.id == dispatch.id, dispatches.c.attempts == dispatch.attempts)


def _renew(dispatch: Dispatch, conn: Connection) -> bool:
    claimed = update(dispatches).where(_still_claimed(dispatch))
    return conn.execute(claimed.values(due_at=clock.now() + LEASE)).rowcount > 0


def _send(service: Service, dispatch: Dispatch, render: Renderer) -> str | None:
    """Returns where it went, or None if it was withdrawn."""
    if dispatch.channel != "email":
        send_to(service, dispatch.target, message_of(service, dispatch))
        return dispatch.channel
    if (letter := render(service, dispatch)) is None:
        return None
    return send_letter(service, dispatch.target, letter, needs_relay=dispatch.needs_relay)


def _classify(error: Exception) -> ChannelError:
    if isinstance(error, ChannelError):
        return error
    if isinstance(error, RelayError):
        return ChannelError(
            error.message, permanent=error.permanent, may_have_arrived=error.may_have_arrived
        )
    if isinstance(error, UserError):
        return ChannelError(error.message, permanent=isinstance(error, InputError | NotFoundError))
    log.error("Sending from the outbox raised an error", exc_info=error)
    return ChannelError("An unexpected error. The cause is in the server's log.")


def _record_failure(conn: Connection, dispatch: Dispatch, error: ChannelError) -> None:
    outcome = _after_failure(dispatch, error)
    conn.execute(
        update(dispatches).where(_still_claimed(dispatch)).values(error=str(error), **outcome)
    )
    is_stuck = dispatch.attempts == _ATTEMPTS_BEFORE_NOTICE or str(error) == NO_RELAY
    if dispatch.kind == "confirmation" and is_stuck and "due_at" in outcome:
        notify(
            conn,
            kind="attention",
            title="Confirmation mail is not going out",
            body="People who sign up cannot confirm. The list's sign-up page has the cause.",
            key=f"signup-mail-{clock.now():%Y-%m-%d}",
        )


def _after_failure(dispatch: Dispatch, error: ChannelError) -> dict[str, object]:
    now = clock.now()
    if str(error) == NO_RELAY:
        # `_due` passes it over until there is one.
        return {"due_at": now}
    # The team would rather hear twice than not at all. A stranger must not.
    if error.may_have_arrived and dispatch.kind == "confirmation":
        return {"state": "unknown"}
    if error.permanent or now - dispatch.queued_at > GIVE_UP_AFTER:
        return {"state": "failed"}
    is_notice = dispatch.kind == "notice"
    longest = _MAX_NOTICE_WAIT_SECONDS[dispatch.channel] if is_notice else _MAX_WAIT_SECONDS
    return {"due_at": now + timedelta(seconds=min(2 ** (dispatch.attempts - 1), longest))}
