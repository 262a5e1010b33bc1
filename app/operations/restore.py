"""Restores a backup, with care for campaigns in flight and for later opt-outs."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Connection,
    bindparam,
    delete,
    exists,
    literal,
    or_,
    select,
    union,
    update,
)

from app.audience.arrivals import Trigger
from app.audience.lists import ALREADY_SENT
from app.campaigns.channels import channel_of
from app.campaigns.models import load_campaign
from app.campaigns.run.controls import RUNNING_STATES
from app.campaigns.state import update_campaign
from app.clock import now
from app.db import engine
from app.db.dialect import insert
from app.db.key_values import get_value
from app.db.lineage import lineage
from app.db.migrate import upgrade
from app.db.records import all_as
from app.db.schema import all_tables
from app.db.series import Steps
from app.db.tables.audience import contacts, lists, memberships
from app.db.tables.campaigns import CampaignState, campaigns, enrolment_parts
from app.db.tables.deliveries import HANDED_OVER, QUEUED_STATES, DeliveryState, deliveries
from app.db.tables.installation import heartbeats, settings
from app.db.tables.notifications import dispatches
from app.db.tables.requests import result_pages
from app.delivery import due_counts
from app.errors import InputError
from app.formatting import plural
from app.operations.backup import (
    MANIFEST_KEY,
    Manifest,
    back_up,
    file_engine,
    replace_rows,
    skip_ids,
)
from app.operations.heartbeat import require_stopped
from app.operations.restore_access import keep_revoked
from app.operations.restore_arrivals import keep_handled
from app.operations.restore_consent import keep_consent
from app.operations.secrets import reseal
from app.secret_box import SecretBox, UnreadableSecretError
from app.service import LINK_KEY, Service, secret_keys

_ID_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
_BATCH = 5000
_ROW = deliveries.c
_OUTCOME = (
    "state",
    "variant_id",
    "sent_at",
    "detail",
    "link_targets",
    "names_others",
    "bounce",
    "content_revision",
)
_HAS_GONE_OUT = _ROW.state.in_(HANDED_OVER)
_IS_OPEN = campaigns.c.launched_at.is_not(None) & campaigns.c.finished_at.is_(None)


_SQLITE_HEADER = b"SQLite format 3\x00"
_SIGNS_OF_USE = (
    "users",
    "api_tokens",
    "lists",
    "campaigns",
    "suppressions",
    "past_tests",
    "order_facts",
)


class _Campaign(NamedTuple):
    id: int
    name: str
    state: str
    created_at: datetime
    audience: dict[str, Any]
    winner_id: int | None
    review_reasons: list[str] | None


def _campaigns(conn: Connection, condition: ColumnElement[bool]) -> list[_Campaign]:
    query = select(*campaigns.c[_Campaign._fields]).where(condition).order_by(campaigns.c.id)
    return all_as(_Campaign, conn.execute(query))


def stop_sending(current: Connection, backup: Connection, taken_at: datetime) -> list[str]:
    """Changes the backup so that nothing goes out unasked, and returns warnings for the owner.

    A backup knows nothing of the mail sent after it, which would otherwise go out again.
    """
    is_same_service = get_value(current, LINK_KEY) == get_value(backup, LINK_KEY)
    warnings = []
    for row in _campaigns(backup, _IS_OPEN):
        known = _copy_sent(current, backup, row.id) if is_same_service else 0
        excluded = None
        if is_same_service and _has_other_deliveries(current, backup, row.id):
            excluded = _exclude_recipients(current, backup, row, "start")
        elif is_same_service and _mails_arrivals_once(backup, row.id):
            excluded = _exclude_recipients(current, backup, row)
        warning = " ".join(filter(None, [_pause_and_warn(backup, row, taken_at, known), excluded]))
        warnings.append(f"“{row.name}” waits for you. {warning}")
    if is_same_service:
        keep_handled(current, backup)
    due_counts.count_afresh(backup)
    _mark_retries_unknown(backup)
    is_queued_link = (dispatches.c.kind != "notice") & (dispatches.c.state == "pending")
    backup.execute(delete(dispatches).where(is_queued_link))
    _skip_lost_delivery_ids(backup)
    in_doubt = []
    for row in _campaigns(backup, campaigns.c.state == CampaignState.DRAFT):
        if is_same_service and (excluded := _exclude_recipients(current, backup, row)):
            warnings.append(f"“{row.name}” is a draft again. {excluded}")
        else:
            in_doubt.append(f"“{row.name}”")
    if in_doubt:
        warnings.append(f"These drafts may have been sent since the backup: {', '.join(in_doubt)}.")
    return warnings


def _has_other_deliveries(current: Connection, backup: Connection, campaign_id: int) -> bool:
    """Whether it may have been given deliveries after the backup: ids then do not match."""
    if backup.scalar(select(exists().where(enrolment_parts.c.campaign_id == campaign_id))):
        return True
    query = select(campaigns.c.launched_at, campaigns.c.enrolled.is_(None))
    before, since = (
        conn.execute(query.where(campaigns.c.id == campaign_id)).first()
        for conn in (backup, current)
    )
    return since is not None and before != since


def _mails_arrivals_once(backup: Connection, campaign_id: int) -> bool:
    """One that recurs must bar nobody for good, so `keep_handled` goes by the occasion."""
    campaign, steps = load_campaign(backup, campaign_id), Steps(backup)
    entry = steps.trigger(steps.first(campaign_id))
    recurs = entry and Trigger.model_validate(entry).gap_seconds is not None
    return bool(campaign.takes_arrivals and campaign.trigger and not recurs)


def _exclude_recipients(
    current: Connection, backup: Connection, draft: _Campaign, audience_at: str | None = None
) -> str | None:
    """Puts those who have been sent a draft since the backup on a list that the draft excludes.

    They go by address, because a contact added since the backup may be imported again.
    """
    people = select(*contacts.c["email", "email_key", "status"]).where(
        contacts.c.id.in_(_recipient_ids(current, draft))
    )
    if current.execute(people.limit(1)).first() is None:
        return None
    name = f"{ALREADY_SENT}{draft.name}"[:200]
    list_id = backup.scalar(insert(backup, lists).values(name=name).returning(lists.c.id))
    count = 0
    for part in current.execute(people.execution_options(yield_per=_BATCH)).partitions():
        backup.execute(
            insert(backup, contacts).on_conflict_do_nothing(), [row._asdict() for row in part]
        )
        members = select(literal(list_id), contacts.c.id).where(
            contacts.c.email_key.in_([row.email_key for row in part])
        )
        backup.execute(insert(backup, memberships).from_select(["list_id", "contact_id"], members))
        count += len(part)
    excluded = [*draft.audience.get("excluded_list_ids", []), list_id]
    warning = (
        f"Since the backup it has gone to {plural(count, 'recipient')}. It now excludes them, by "
        f"the list “{name}”."
    )
    audience = draft.audience | {"excluded_list_ids": excluded}
    # With `start`, a launched campaign reads its excluded lists at each recipient's turn.
    audience |= {"audience_at": audience_at} if audience_at else {}
    update_campaign(
        backup, load_campaign(backup, draft.id), ("restored", warning), audience=audience
    )
    return warning


def _recipient_ids(current: Connection, draft: _Campaign) -> CompoundSelect[Any]:
    """Those who were sent the campaign, and those whom an earlier restore found to have been."""
    # After an earlier restore, the id alone may stand for another campaign.
    is_same = (campaigns.c.id == draft.id) & (campaigns.c.created_at == draft.created_at)
    same = current.execute(select(campaigns.c.audience).where(is_same)).first()
    audience = (same.audience if same else None) or {}
    earlier = select(lists.c.id).where(
        lists.c.id.in_(audience.get("excluded_list_ids", [])),
        lists.c.name.startswith(ALREADY_SENT),
    )
    ids = lineage(current, draft.id) if same else []
    really_sent = select(campaigns.c.id).where(campaigns.c.id.in_(ids), ~campaigns.c.sandboxed)
    return union(
        select(_ROW.contact_id).where(_ROW.campaign_id.in_(really_sent), _HAS_GONE_OUT),
        select(memberships.c.contact_id).where(memberships.c.list_id.in_(earlier)),
    )


def _copy_sent(current: Connection, backup: Connection, campaign_id: int) -> int:
    """Marks what the data being replaced knows to have gone out, and counts it.

    Those recipients leave the test, as their responses are not in the backup.
    """
    gone_out = select(_ROW.id.label("row"), *(_ROW[name] for name in _OUTCOME)).where(
        _ROW.campaign_id == campaign_id, _HAS_GONE_OUT
    )
    # Not IN, whose list cannot be expanded in a statement that is run for many rows.
    is_unsettled = or_(*(_ROW.state == state for state in (*QUEUED_STATES, DeliveryState.SENDING)))
    mark = (
        update(deliveries)
        .where(_ROW.id == bindparam("row"), is_unsettled)
        .values(wave=0, lease_id=None, due_at=None)
    )
    parts = current.execute(gone_out.execution_options(yield_per=_BATCH)).partitions()
    return sum(backup.execute(mark, [row._asdict() for row in part]).rowcount for part in parts)


def _pause_and_warn(backup: Connection, row: _Campaign, taken_at: datetime, known: int) -> str:
    campaign = load_campaign(backup, row.id)
    warning = f"Restored from a backup of {taken_at:%Y-%m-%d %H:%M} UTC."
    if campaign.waves and not campaign.waves[-1].samples and row.winner_id is None:
        warning += " Responses to the test since then are not counted."
    if known:
        warning += f" The replaced data showed {known:,} more as sent; they will not go out again."
    if campaign.takes_arrivals and campaign.trigger:
        warning += " Whoever has arrived since then and was still waiting does not get it."
    if pending := channel_of(campaign).delivery_counts(backup, campaign)["pending"]:
        proof = "the relay's log" if campaign.traits.sends_mail else "your own records"
        warning += (
            f" Up to {pending:,} that count as unsent may have gone out since, and going on would "
            f"send those twice. Check {proof} first."
        )
    pausing: dict[str, Any] = (
        {"state": CampaignState.PAUSED, "paused_from": row.state}
        if row.state in RUNNING_STATES or campaign.is_sending
        else {}
    )
    reasons = [*(row.review_reasons or []), warning]
    update_campaign(backup, campaign, ("restored", warning), review_reasons=reasons, **pausing)
    return warning


def _mark_retries_unknown(backup: Connection) -> None:
    """A campaign that is done or in review cannot be paused, yet it sends retries and resends."""
    unpaused = select(campaigns.c.id).where(
        campaigns.c.state.not_in((CampaignState.PAUSED, CampaignState.CANCELLED))
    )
    detail = "It was waiting for another try when the restored backup was taken."
    backup.execute(
        update(deliveries)
        .where(_ROW.campaign_id.in_(unpaused), _ROW.state == DeliveryState.RETRYING)
        .values(state=DeliveryState.UNKNOWN, due_at=None, detail=detail)
    )


def _skip_lost_delivery_ids(backup: Connection) -> None:
    """Mail sent after the backup has links with ids that it lacks. Nobody else may get those.

    Ids go on from the microseconds that have passed, which no service can have outrun.
    """
    skip_ids(backup, deliveries, int((now() - _ID_EPOCH).total_seconds() * 1e6))


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    warnings: list[str]
    # Where the data that was replaced has been saved.
    replaced_data: Path | None


def holds_data(service: Service) -> bool:
    tables = all_tables().tables
    with service.db.read() as conn:
        return any(conn.execute(select(tables[name]).limit(1)).first() for name in _SIGNS_OF_USE)


def restore(service: Service, path: Path) -> Restored:
    """Replaces a stopped service's data with a backup's, in one transaction."""
    require_stopped(service)
    service.config.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
    # The changes are made in a scratch copy, so a failure leaves backup and service as they were.
    with _scratch_copy(path, service.config.data_dir) as backup:
        manifest = Manifest.model_validate(get_value(backup, MANIFEST_KEY))
        backup.execute(delete(settings).where(settings.c.key == MANIFEST_KEY))
        for table in (heartbeats, result_pages):
            backup.execute(delete(table))
        with service.db.snapshot() as current:
            warnings = stop_sending(current, backup, manifest.taken_at)
            keep_consent(current, backup)
            warnings += keep_revoked(current, backup, service.secret_box)
        warnings += _adopt_passwords(service, backup, manifest)
        replaced = _set_aside(service) if holds_data(service) else None
        with engine.migrator(service.config.sqlalchemy_url).begin() as target:
            replace_rows(backup, target)
            if not service.db.is_sqlite:
                target.exec_driver_sql("ANALYZE")
    return Restored(manifest, warnings, replaced)


@contextmanager
def _scratch_copy(path: Path, parent: Path) -> Iterator[Connection]:
    with path.open("rb") as file:
        if file.read(len(_SQLITE_HEADER)) != _SQLITE_HEADER:
            raise InputError(f"{path} is not a testroll backup. Nothing was changed.")
    with tempfile.TemporaryDirectory(dir=parent, prefix=".restore-") as folder:
        copy = shutil.copyfile(path, Path(folder, "backup"))
        if fault := _fault_in(copy):
            raise InputError(f"{path} {fault}. Nothing was changed.")
        with file_engine(copy).begin() as conn:
            upgrade(conn)
            yield conn


def _fault_in(path: Path) -> str | None:
    with closing(sqlite3.connect(path)) as database:
        try:
            if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                return "is damaged"
        except sqlite3.DatabaseError:
            return "is damaged or cut short"
        try:
            found = database.execute("SELECT 1 FROM settings WHERE key = ?", [MANIFEST_KEY])
            return None if found.fetchone() else "was not made by `testroll backup`"
        except sqlite3.OperationalError:
            return "is not a testroll backup"


def _adopt_passwords(service: Service, backup: Connection, manifest: Manifest) -> list[str]:
    try:
        reseal(backup, SecretBox(*secret_keys(service.config), *manifest.secret_keys))
    except UnreadableSecretError as error:
        return [error.message]
    return []


def _set_aside(service: Service) -> Path:
    path = service.config.data_dir / f"before-restore-{now():%Y%m%d-%H%M%S-%f}.backup"
    back_up(service, path)
    return path
