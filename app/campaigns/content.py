"""A draft's variants as messages: compiled, previewed and sent as a trial."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row

from app.audience.addresses import parse_address
from app.audience.contacts import get_contact, merge_fields
from app.audience.selection import sample_contacts
from app.campaigns.draft import Draft
from app.errors import InputError
from app.mail.compiler import CompiledMessage, compile_message
from app.mail.content import Content, Sender
from app.relay.dkim import signer_for
from app.relay.sending import send_now
from app.service import Service

MOST_TRIAL_RECIPIENTS = 10

Reader = Row[Any] | None


def compile_draft(draft: Draft, position: int) -> CompiledMessage:
    variant = draft.variants[position]
    content = Content(
        variant.subject, variant.body, variant.format, variant.preheader, variant.from_name
    )
    sender = Sender(
        draft.from_email, draft.from_name, draft.reply_to, draft.postal_address, draft.utm
    )
    try:
        return compile_message(content, sender)
    except InputError as error:
        shared = error.field in vars(sender) and not (
            error.field == "from_name" and variant.from_name
        )
        field = error.field if shared else f"variants.{position}.{error.field}"
        raise InputError(error.message, field) from None


def readers_of(conn: Connection, draft: Draft, limit: int) -> Sequence[Row[Any]]:
    """Some of the audience, to show a message as."""
    try:
        return sample_contacts(conn, draft.audience, limit)
    except InputError:  # One of its lists has been deleted.
        return []


def reader_of(conn: Connection, draft: Draft, contact_id: int | None = None) -> Reader:
    """The given contact, or else the first of the audience, if it has any."""
    if contact_id:
        return get_contact(conn, contact_id)
    return next(iter(readers_of(conn, draft, 1)), None)


def fields_of(reader: Reader) -> dict[str, Any]:
    return dict(merge_fields(reader)) if reader else {}


def send_trial(service: Service, draft: Draft, to: Sequence[str]) -> int:
    """Sends every variant, untracked, to a few addresses. Returns the number of messages."""
    if not 1 <= len(to) <= MOST_TRIAL_RECIPIENTS:
        raise InputError(f"Give from 1 to {MOST_TRIAL_RECIPIENTS} addresses.", "to")
    try:
        addresses = {parse_address(address).key for address in to}
    except InputError as error:
        raise InputError(error.message, "to") from None
    messages = [compile_draft(draft, i) for i, v in enumerate(draft.variants) if not v.holdout]
    with service.db.read() as conn:
        fields = fields_of(reader_of(conn, draft))
    dkim = signer_for(service, draft.from_email)
    for address in addresses:
        for message in messages:
            data = message.render_test(address, fields | {"email": address}, dkim)
            send_now(service, draft.from_email, address, data)
    return len(addresses) * len(messages)
