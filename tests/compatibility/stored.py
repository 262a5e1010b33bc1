"""Compares the rows before and after an upgrade. What a migration moves must have arrived."""

from collections import Counter

from sqlalchemy import MetaData, create_engine, select

# Each has its check below, but for the totals, which the upgrade test checks.
MOVED_TABLES = {"consents", "order_repeats", "order_currencies", "alembic_version"}
MOVED_COLUMNS = {
    "api_tokens": {"scopes"},
    "campaigns": {"waves", "window_seconds", "decide_within_seconds"},
    "deliveries": {"retry_at"},
    "list_opt_outs": {"at"},
    "orders": {"upload_id", "stated_refunded", "refunded"},
    "signups": {"mail_due_at", "attempts", "error"},
    "users": {"reset_due_at"},
}


def read_tables(config):
    engine, metadata = create_engine(config.sqlalchemy_url), MetaData()
    with engine.connect() as conn:
        metadata.reflect(conn)
        tables = {
            name: [dict(row) for row in conn.execute(select(table)).mappings()]
            for name, table in metadata.tables.items()
        }
    engine.dispose()
    return tables


def check_nothing_is_lost(old, new):
    notices = [row for row in new["dispatches"] if row["kind"] == "notice"]
    for name, rows in old.items():
        if name not in MOVED_TABLES:
            kept = sorted(set().union(*rows) - MOVED_COLUMNS.get(name, set()))
            after = notices if name == "dispatches" else new[name]
            assert _of(after, *kept) == _of(rows, *kept), name
    assert _of(new["deliveries"], "id", "due_at") == _of(old["deliveries"], "id", "retry_at")
    tokens = [row | {"scopes": row.get("scopes") or ["all"]} for row in old["api_tokens"]]
    assert _of(new["api_tokens"], "id", "scopes") == _of(tokens, "id", "scopes")
    for check in (_check_consent, _check_queued_mail, _check_orders, _check_timing):
        check(old, new)


def _of(rows, *columns, **where):
    chosen = (row for row in rows if where.items() <= row.items())
    return Counter(repr([row[column] for column in columns]) for row in chosen)


def _check_consent(old, new):
    log = new["consent_log"]
    proof = ["email_key", "list_id", "list_name", "source", "wording", "requested_at"]
    confirmed = _of(old.get("consents", []), *proof, "confirmed_at")
    assert _of(log, *proof, "at", kind="confirmed") == confirmed
    left = ["email_key", "list_id", "at"]
    assert _of(log, *left, kind="left") == _of(old.get("list_opt_outs", []), *left)
    for reason in ("unsubscribed", "manual", "bounced", "complained"):
        suppressed = _of(old["suppressions"], "email", "created_at", reason=reason)
        assert _of(log, "email_key", "at", kind=reason) == suppressed


def _check_queued_mail(old, new):
    queued = [row for row in new["dispatches"] if row["state"] == "pending"]
    signups = [row for row in old.get("signups", []) if row["mail_due_at"]]
    confirmations = _of(queued, "signup_token", "due_at", "attempts", "error", kind="confirmation")
    assert confirmations == _of(signups, "token", "mail_due_at", "attempts", "error")
    users = [row for row in old["users"] if row["reset_due_at"]]
    assert _of(queued, "user_id", "due_at", kind="reset") == _of(users, "id", "reset_due_at")


def _check_orders(old, new):
    orders = {row["id"]: row for row in old["orders"]}
    repeats = [orders[row["order_id"]] | row for row in old.get("order_repeats", [])]
    stated = [{"upload_id": None} | row for row in [*orders.values(), *repeats]]
    fact = ["reference", "value", "source", "upload_id", "occurred_at"]
    assert _of(new["order_facts"], *fact) == _of(stated, *fact)
    # A refund's own row now says whether its order includes it.
    net = ["id", "refunded"]
    assert _of(new["orders"], *net, is_refund=False) == _of(old["orders"], *net, is_refund=False)


def _check_timing(old, new):
    expected = []
    for row in old["campaigns"]:
        row = {"decide_within_seconds": None} | row
        if row["state"] == "draft" and row["waves"] > 1:
            whole = row["waves"] * row["window_seconds"]
            row |= {"window_seconds": whole, "decide_within_seconds": whole}
        expected.append(row | {"waves": 1})
    timing = ["id", *MOVED_COLUMNS["campaigns"]]
    assert _of(new["campaigns"], *timing) == _of(expected, *timing)
