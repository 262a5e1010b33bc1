"""Records each message's attempt, before the final dot, and then its outcome.

Both writes name the lease, so a row that has passed to another sender is left alone.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from sqlalchemy import (
    Boolean,
    Connection,
    Text,
    TextClause,
    bindparam,
    case,
    select,
    text,
    update,
)

from app.audience.mentions import ERASED_DETAIL, names_others
from app.audience.suppression import suppress_bounced
from app.clock import now
from app.db.schema import UtcTime
from app.db.tables.campaigns import SENDING_STATES
from app.db.tables.deliveries import MISSED_DETAIL, DeliveryState, deliveries
from app.delivery.models import (
    ClaimedDelivery,
    Outcome,
)
from app.delivery.queue import RETRYING_STATES
from app.delivery.sender.leases import IS_UNCLAIMED
from app.relay.rate_limits import refund

MAX_REFUSALS = 60

_ROW = deliveries.c
_MINE = update(deliveries).where(_ROW.id == bindparam("row"), _ROW.lease_id == bindparam("lease"))
_REPLY = case((_ROW.detail == ERASED_DETAIL, _ROW.detail), else_=bindparam("reply", type_=Text))
_MINE_WITH_REPLY = _MINE.values(detail=_REPLY)
# An untried row keeps its due time, which a decision may have changed since the claim.
_IS_UNTRIED = bindparam("is_untried", type_=Boolean)
_NOT_TAKEN = _MINE.values(
    due_at=case((_IS_UNTRIED, _ROW.due_at), else_=bindparam("retry_at", type_=UtcTime)),
    detail=case((_IS_UNTRIED & (_ROW.detail == MISSED_DETAIL), _ROW.detail), else_=_REPLY),
)
# A locked row is being claimed, and waiting for it could deadlock with that claim.
_UNLOCKED = select(_ROW.id).where(_ROW.id == bindparam("row")).with_for_update(skip_locked=True)
_STILL_IN_DOUBT = update(deliveries).where(
    _ROW.id == _UNLOCKED.correlate(None).scalar_subquery(),
    _ROW.state == DeliveryState.RETRYING,
    _ROW.refusals == bindparam("count"),
    IS_UNCLAIMED,
)

# `steps` maps an id to the reply that accepted it, or to null for an attempt. An attempt needs a
# variant, which rolling in mid-test takes away, and a claim that no correction or removal has
# voided.
_STEPS = """
UPDATE deliveries
SET state = CASE WHEN step.value IS NULL THEN 'sending' ELSE 'sent' END,
    sent_at = CASE WHEN step.value IS NULL THEN :now ELSE sent_at END,
    detail = CASE WHEN detail = '{erased}' THEN detail ELSE step.value END,
    due_at = NULL
FROM {steps} AS step
WHERE deliveries.id = CAST(step.key AS BIGINT) AND lease_id = :lease AND (
    step.value IS NOT NULL
    OR variant_id IS NOT NULL
    AND (SELECT status FROM contacts WHERE contacts.id = contact_id) = 'subscribed'
    AND (
        SELECT deliveries.state = 'pending' AND (
                campaigns.state IN {sending} OR campaigns.state = 'review' AND sends_in_review
            )
            OR deliveries.state = 'retrying' AND campaigns.state IN {retrying}
        FROM campaigns
        WHERE campaigns.id = campaign_id
            AND campaigns.content_revision = deliveries.content_revision
    )
)
RETURNING deliveries.id
"""
_JSON_PAIRS = {"sqlite": "json_each(:steps)", "postgresql": "json_each_text(CAST(:steps AS JSON))"}


def _steps_sql(dialect: str) -> str:
    return _STEPS.format(
        steps=_JSON_PAIRS[dialect],
        erased=ERASED_DETAIL,
        sending=_sql_list(SENDING_STATES),
        retrying=_sql_list(RETRYING_STATES),
    )


def _sql_list(states: Sequence[str]) -> str:
    return "(" + ", ".join(f"'{state}'" for state in states) + ")"


@cache
def _steps_statement(dialect: str) -> TextClause:
    return text(_steps_sql(dialect)).bindparams(bindparam("now", type_=UtcTime))


def _steps_of(accepted: Mapping[int, str], attempts: Sequence[ClaimedDelivery]) -> str:
    in_time = [each.id for each in attempts if not each.expires_at or now() < each.expires_at]
    steps = dict.fromkeys(in_time) | dict(accepted)
    # Sorted, so that rows are locked in the order in which a cancellation locks them.
    return json.dumps(steps, sort_keys=True)


def record_attempts_and_results(
    conn: Connection,
    lease_id: int,
    accepted: Mapping[int, str],
    attempts: Sequence[ClaimedDelivery],
) -> set[int]:
    """Returns the ids of the attempts that may go ahead: the last check of consent and of a pause.

    `accepted` holds the relay's replies by id.
    """
    if not (accepted or attempts):
        return set()
    asked = {"lease": lease_id, "steps": _steps_of(accepted, attempts), "now": now()}
    changed = conn.execute(_steps_statement(conn.dialect.name), asked).fetchall()
    allowed = {row[0] for row in changed} - accepted.keys()
    personal_links = [
        {
            "lease": lease_id,
            "row": delivery.id,
            "link_targets": links,
            "names_others": names_others(links.values(), delivery.contact.email) or None,
        }
        for delivery in attempts
        if (links := delivery.link_targets) and delivery.id in allowed
    ]
    if personal_links:
        conn.execute(_MINE, personal_links)
    return allowed


class PreparedAttemptWriter:
    """Records attempts and results and commits, on PostgreSQL, if no link is personal."""

    def __init__(self, url: str, lease_id: int) -> None:
        # Imported here, so that a worker on SQLite does not load PostgreSQL's driver.
        from app.db.prepared import PreparedStatement

        sql = _steps_sql("postgresql")
        for number, name in enumerate((":lease", ":steps", ":now"), 1):
            sql = sql.replace(name, f"${number}")
        self._statement = PreparedStatement(url, sql)
        self._lease_id = lease_id

    def record(
        self,
        accepted: Mapping[int, str],
        attempts: Sequence[ClaimedDelivery],
        meanwhile: Callable[[], None],
    ) -> set[int]:
        values = str(self._lease_id), _steps_of(accepted, attempts), now().isoformat()
        return set(self._statement.run(values, meanwhile)) - accepted.keys()

    def close(self) -> None:
        self._statement.close()


def record_unsent(conn: Connection, lease_id: int, outcomes: Sequence[Outcome]) -> None:
    """Records every outcome but SENT."""
    not_taken = []
    for outcome in outcomes:
        if outcome.state == DeliveryState.UNKNOWN:
            values = {"state": DeliveryState.UNKNOWN, "reply": outcome.detail}
            conn.execute(
                _MINE_WITH_REPLY, {"lease": lease_id, "row": outcome.delivery.id, **values}
            )
        else:
            not_taken.append(outcome)
    if not_taken:
        _record_not_taken(conn, lease_id, not_taken)


def record_confirmed(conn: Connection, outcomes: Sequence[Outcome]) -> None:
    """Refusals, on record as retries, that have proved to be the recipients' own.

    A row that has been claimed or tried again since is left to that attempt.
    """
    for outcome in sorted(outcomes, key=lambda outcome: outcome.delivery.id):
        delivery = outcome.delivery
        values: dict[str, object] = {"refused_alone": True}
        if outcome.state == DeliveryState.FAILED:
            bounce = "hard" if outcome.suppresses else None
            values = {
                "state": DeliveryState.FAILED,
                "failed_at": now(),
                "due_at": None,
                "bounce": bounce,
            }
            # Without its lease, a sender that froze with this row cannot queue it again.
            values |= {"refused_alone": None, "lease_id": None}
        asked = {"row": delivery.id, "count": delivery.refusals + 1, **values}
        if conn.execute(_STILL_IN_DOUBT, asked).rowcount and outcome.suppresses:
            suppress_bounced(conn, delivery.contact.email, delivery.batch.campaign.id)


def _record_not_taken(conn: Connection, lease_id: int, outcomes: Sequence[Outcome]) -> None:
    rows = [
        {
            "lease": lease_id,
            "row": outcome.delivery.id,
            "state": outcome.state,
            "reply": outcome.detail,
            "is_untried": outcome.state == DeliveryState.PENDING,
            "retry_at": outcome.retry_at,
            "refusals": outcome.delivery.refusals + outcome.is_refusal,
            "sent_at": None,
            "failed_at": now() if outcome.state == DeliveryState.FAILED else None,
            "lease_id": None,
        }
        for outcome in outcomes
    ]
    conn.execute(_NOT_TAKEN, rows)
    counted = Counter(outcome.delivery.batch.period for outcome in outcomes)
    for period, count in sorted(counted.items()):
        refund(conn, period, count)
