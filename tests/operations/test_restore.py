import io
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from app.accounts import login
from app.audience.erasure import erase
from app.audience.imports.uploads import create_import
from app.audience.suppression import status_of, suppress
from app.campaigns.draft.drafts import save_draft
from app.campaigns.run import controls, launch
from app.clock import now
from app.db import engine
from app.db.key_values import set_value
from app.db.migrate import upgrade
from app.db.schema import all_tables
from app.db.tables.audience import contacts, lists, suppressions
from app.db.tables.campaigns import images
from app.db.tables.deliveries import deliveries
from app.errors import ConflictError, InputError
from app.operations.backup import back_up
from app.operations.restore import restore
from app.relay.settings import RelaySettings
from app.service import Service
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.support.campaigns import readers_csv
from tests.support.lists import imported_list
from tests.support.rows import (
    add_campaign,
    add_contacts,
    add_deliveries,
    add_row,
    add_variant,
    all_rows,
)
from tests.support.web import add_user

RELAY = "smtps://user:hunter2@relay.example:465"


def contents(service):
    """Settings are left out, as passwords are encrypted anew."""
    tables = all_tables().tables
    return {name: all_rows(service, tables[name]) for name in tables if name != "settings"}


def add_list(service, name):
    with service.db.write() as conn:
        return add_row(conn, lists, name=name).id


def list_names(service):
    return [row.name for row in all_rows(service, lists)]


def test_every_row_survives_sqlite_to_postgresql_and_back(rehearsal, new_service, backup_file):
    source = rehearsal.service
    rehearsal.launch(40, name="Früh’ling 🌱")
    rehearsal.send_test(A=1, B=6)
    rehearsal.end_window()
    rehearsal.run_until("done")
    with source.db.write() as conn:
        add_row(conn, images, name="a.png", data=bytes(range(256)))
    original = contents(source)
    assert sum(map(bool, original.values())) >= 14

    for target in new_service("postgres"), new_service("sqlite"):
        back_up(source, backup_file)
        restored = restore(target, backup_file)
        assert (restored.warnings, restored.replaced_data) == ([], None)
        assert contents(target) == original
        assert RelaySettings.load(target).url.get_secret_value() == rehearsal.smtp.url
        reopened = Service.open(target.config)
        reopened.db.close()
        assert reopened.link_key == rehearsal.service.link_key
        source = target


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_new_rows_do_not_take_the_ids_of_deleted_ones(service, new_service, backup_file, kind):
    add_list(service, "Kept")
    deleted = add_list(service, "Deleted")
    with service.db.write() as conn:
        conn.execute(lists.delete().where(lists.c.id == deleted))
    back_up(service, backup_file)
    target = new_service(kind)
    restore(target, backup_file)
    assert add_list(target, "New") > deleted


def test_text_that_only_sqlite_can_hold_does_not_stop_a_move(new_service, backup_file):
    source, target = new_service("sqlite"), new_service("postgres")
    add_list(source, "Read\0ers")
    back_up(source, backup_file)
    restore(target, backup_file)
    assert list_names(target) == ["Readers"]


def test_the_replaced_data_is_saved_and_everyone_is_signed_out(service, backup_file):
    add_list(service, "Monday")
    session = login.begin(service, add_user(service).id)
    back_up(service, backup_file)
    add_list(service, "Tuesday")
    replaced = restore(service, backup_file).replaced_data
    assert list_names(service) == ["Monday"]
    assert login.user_of(service, session) is None
    restore(service, replaced)
    assert list_names(service) == ["Monday", "Tuesday"]


def test_a_backup_with_an_older_schema_is_migrated(service, backup_file):
    with engine.migrator(f"sqlite:///{backup_file}").begin() as conn:
        upgrade(conn, "0003")
        conn.exec_driver_sql("INSERT INTO lists (name, created_at) VALUES ('Old', '2026-01-01')")
        set_value(conn, "backup", {"taken_at": "2026-01-02T00:00:00Z", "secret_keys": []})
    before = backup_file.read_bytes()
    restore(service, backup_file)
    assert list_names(service) == ["Old"]
    assert backup_file.read_bytes() == before


def test_passwords_under_a_secret_that_is_not_given_get_a_warning(new_service, backup_file):
    source = new_service(secret_key="the first secret")
    RelaySettings(url=RELAY).save(source)
    back_up(source, backup_file)
    assert b"the first secret" not in backup_file.read_bytes()
    assert b"hunter2" not in backup_file.read_bytes()
    [warning] = restore(new_service(), backup_file).warnings
    assert "TESTROLL_OLD_SECRET_KEY" in warning

    target = new_service(old_secret_key="the first secret")
    assert restore(target, backup_file).warnings == []
    assert RelaySettings.load(target).url.get_secret_value() == RELAY


def run_sql(statement):
    def spoil(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return spoil


def rewrite(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (rewrite(lambda data: b""), "not a testroll backup"),
        (rewrite(lambda data: b"email\nann@example.com\n"), "not a testroll backup"),
        (rewrite(lambda data: data[: len(data) // 2]), "cut short"),
        (rewrite(lambda data: data[:16_384] + bytes(8192) + data[24_576:]), "damaged"),
        (run_sql("DROP TABLE settings"), "not a testroll backup"),
        (run_sql("DELETE FROM settings"), "not made by `testroll backup`"),
        (run_sql("UPDATE alembic_version SET version_num = '9999'"), "newer testroll"),
    ],
)
def test_a_file_that_cannot_be_restored_changes_nothing(sqlite_service, backup_file, spoil, cause):
    back_up(sqlite_service, backup_file)
    add_list(sqlite_service, "Tuesday")
    files = set(sqlite_service.config.data_dir.iterdir())
    spoil(backup_file)
    with pytest.raises((InputError, ConflictError), match=cause):
        restore(sqlite_service, backup_file)
    assert list_names(sqlite_service) == ["Tuesday"]
    assert set(sqlite_service.config.data_dir.iterdir()) == files


def finish(rehearsal):
    rehearsal.end_window()
    rehearsal.run_until("done")


def test_on_a_new_machine_a_campaign_waits_and_sends_nothing(rehearsal, new_service, backup_file):
    rehearsal.launch(40)
    rehearsal.send_test(B=6)
    back_up(rehearsal.service, backup_file)
    finish(rehearsal)
    rehearsal.service = new_service("postgres")

    [warning] = restore(rehearsal.service, backup_file).warnings

    assert "“Spring sale” waits for you" in warning
    assert "Responses to the test since then are not counted" in warning
    assert "Up to 20 that count as unsent may have gone out" in warning
    rehearsal.let_pass(hours=2)
    for _ in range(3):
        rehearsal.tick()
    campaign = rehearsal.campaign
    assert (campaign.state, campaign.paused_from) == ("paused", "waiting")
    assert campaign.review_reasons[0] in warning
    assert rehearsal.events[-1] == "restored"
    assert len(rehearsal.mail()) == 40


def test_over_newer_data_going_on_mails_nobody_twice(service, rehearsal, backup_file):
    rehearsal.launch(40)
    rehearsal.tick("enrol")
    back_up(service, backup_file)
    rehearsal.send_test(B=6)

    [warning] = restore(service, backup_file).warnings

    assert "showed 20 more as sent" in warning
    rehearsal.click(rehearsal.mail()[:1])
    controls.resume(service, rehearsal.id, by="Owner")
    rehearsal.run_until("waiting")
    rehearsal.end_window()
    # The test's clicks went with the replaced data, so no winner may be drawn from it.
    assert rehearsal.campaign.state == "review"
    controls.roll(service, rehearsal.id, "B", by="Owner")
    rehearsal.run_until("done")
    assert Counter(Counter(m.recipient for m in rehearsal.mail()).values()) == {1: 40}
    assert rehearsal.counts == {"sent": 40}


@pytest.mark.parametrize(
    ("state", "restored_state", "row_state"),
    [
        ("scheduled", "paused", "retrying"),
        ("testing", "paused", "retrying"),
        ("rolling", "paused", "retrying"),
        ("paused", "paused", "retrying"),
        ("review", "review", "unknown"),
        ("done", "done", "unknown"),
    ],
)
def test_no_state_retries_a_message_unasked(
    rehearsal, backup_file, state, restored_state, row_state
):
    with rehearsal.service.db.write() as conn:
        finished_at = now() if state == "done" else None
        rehearsal.id = add_campaign(conn, state=state, finished_at=finished_at).id
        retry = {"variant_id": add_variant(conn, rehearsal.id).id, "due_at": now()}
        add_deliveries(conn, rehearsal.id, add_contacts(conn, 1), state="retrying", **retry)
    back_up(rehearsal.service, backup_file)
    restore(rehearsal.service, backup_file)
    rehearsal.tick("send")
    assert (rehearsal.campaign.state, rehearsal.deliveries[0].state) == (restored_state, row_state)
    assert rehearsal.mail() == []


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_links_sent_since_never_come_to_name_someone_else(
    rehearsal, new_service, backup_file, kind
):
    rehearsal.create(20)
    back_up(rehearsal.service, backup_file)
    rehearsal.launch(20)
    rehearsal.tick("enrol")
    lost_ids = {row.id for row in rehearsal.deliveries}
    target = new_service(kind)

    [warning] = restore(target, backup_file).warnings

    assert warning == "These drafts may have been sent since the backup: “Spring sale”."
    rehearsal.service = Service.open(target.config)
    rehearsal.launch(20)
    rehearsal.send_test(B=6)
    finish(rehearsal)
    assert rehearsal.campaign.winner.name == "B"
    assert not lost_ids & {row.id for row in all_rows(target, deliveries)}
    rehearsal.service.db.close()


@pytest.mark.parametrize("restores", [1, 2])
def test_a_draft_that_was_sent_since_goes_only_to_the_rest(
    service, rehearsal, backup_file, restores
):
    rehearsal.create(40, test_size=10)
    back_up(service, backup_file)
    launch.launch(service, rehearsal.id, by="Owner")
    rehearsal.send_test(B=6)

    for _ in range(restores):
        [warning] = restore(service, backup_file).warnings

    assert "has gone to 20 recipients" in warning
    launch.launch(service, rehearsal.id, by="Owner")
    rehearsal.send_test(B=6)
    finish(rehearsal)
    assert Counter(Counter(m.recipient for m in rehearsal.mail()).values()) == {1: 40}


def test_recipients_imported_since_the_backup_are_excluded_too(rehearsal, backup_file):
    service = rehearsal.service

    def send_to_a_longer_list():
        longer = {"list_ids": [imported_list(service, readers_csv(20))]}
        save_draft(service, rehearsal.id, rehearsal.campaign.draft.model_copy(update=longer))
        launch.launch(service, rehearsal.id, by="Owner")

    rehearsal.create(5, test_size=10)
    back_up(service, backup_file)
    send_to_a_longer_list()
    rehearsal.send_test(B=6)
    restore(service, backup_file)
    with pytest.raises(InputError, match="Nobody in this audience"):
        send_to_a_longer_list()


def test_opt_outs_and_erasures_since_the_backup_hold(service, backup_file):
    with service.db.write() as conn:
        add_contacts(conn, 5)
        suppress(conn, "reader2@example.com", "bounced")
        suppress(conn, "reader3@example.com", "manual")
        suppress(conn, "blocked@example.com", "manual")
    back_up(service, backup_file)
    with service.db.write() as conn:
        suppress(conn, "reader1@example.com", "unsubscribed")
        suppress(conn, "reader2@example.com", "complained")
        suppress(conn, "stranger@example.com", "unsubscribed")
        erase(conn, "reader3@example.com")
        erase(conn, "blocked@example.com")
    suppressed = {(row.hash, row.reason, row.email) for row in all_rows(service, suppressions)}

    restore(service, backup_file)

    assert {row.email[:7]: row.status for row in all_rows(service, contacts)} == {
        "reader0": "subscribed",
        "reader1": "unsubscribed",
        "reader2": "complained",
        "reader4": "subscribed",
    }
    assert {(r.hash, r.reason, r.email) for r in all_rows(service, suppressions)} == suppressed
    with service.db.read() as conn:
        assert status_of(conn, "reader3@example.com") == "erased"


@pytest.mark.parametrize(
    "mention",
    [
        "Ask ANNABEL@bücher.example.",
        "https://shop.example/?by=annabel@xn--bcher-kva.example&a=1",
        "https://shop.example/?text=Invited+by+annabel%40b%C3%BCcher.example",
        "https://shop.example/?next=%3Fby%3Dannabel%2540xn--bcher-kva%252Eexample",
        "Only in an upload",
    ],
)
def test_the_erasure_of_someone_who_was_only_mentioned_holds(service, backup_file, mention):
    list_id = imported_list(service, f"email,ref\nbob@example.com,{mention} or cy@example.com")
    create_import(service, list_id, io.BytesIO("annabel@bücher.example".encode()), "draft.csv")
    back_up(service, backup_file)
    with service.db.write() as conn:
        erase(conn, "annabel@bücher.example")
    erased = all_rows(service, contacts)
    restore(service, backup_file)
    assert all_rows(service, contacts) == erased
    assert "annabel" not in repr(contents(service)).lower()


def test_a_database_with_only_orders_is_saved_before_it_is_replaced(service, tmp_path):
    back_up(service, tmp_path / "empty.backup")
    record_entries(service, [Entry(id="1", email="ann@example.com", value=30)], "API")
    assert restore(service, tmp_path / "empty.backup").replaced_data.exists()
