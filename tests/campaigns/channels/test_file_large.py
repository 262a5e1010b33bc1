"""A large file campaign, whose people a worker selects. Here every audience counts as large."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

import pytest
from sqlalchemy import text

from app.audience import erasure
from app.audience.erasure import erase
from app.campaigns.lifecycle import advance
from app.campaigns.run import estimate, recipients, selection
from app.db.engine import Database
from app.db.tables.audience import contacts
from app.db.tables.batches import customers
from tests.support.batches import Mailing, customers_csv
from tests.support.campaigns import readers_csv
from tests.support.lists import finish_import, import_file, imported_list, queue_import
from tests.support.rows import all_rows
from tests.support.waiting import wait_for


@pytest.fixture(autouse=True)
def large_audiences(monkeypatch):
    monkeypatch.setattr(selection, "SMALL_LISTS", 0)
    monkeypatch.setattr(recipients, "PART_SIZE", 7)


def of_a_list(api, service, **draft):
    return Mailing.launched(api, list_id=imported_list(service, readers_csv(40)), **draft)


def work(service):
    for job in (selection.run_selections, advance, selection.run_selections):
        job(service, Event())


def after_a_part(monkeypatch, action):
    actions = iter([action])
    monkeypatch.setattr(Database, "give_way", lambda _: next(actions, lambda: None)())


def everyone_in_batches(mailing):
    mailing.post("/batches/1/sent")
    mailing.post("/roll", json={"variant": "A"})
    return sorted(row["email"] for number in (1, 2) for row in mailing.rows(number))


READERS = sorted(f"reader{number}@example.com" for number in range(40))


def test_a_worker_plans_exactly_and_draws_the_batch(service, api, client, monkeypatch):
    monkeypatch.setattr(estimate, "COUNTED_LISTS", 10)
    mailing = of_a_list(api, service, test_size=5)
    assert (mailing.get()["state"], mailing.get()["is_estimate"]) == ("scheduled", True)
    assert all_rows(service, customers) == []
    assert "Drawing the batch" in client.get(f"/campaigns/{mailing.id}").text
    assert client.get("/").status_code == 200
    mailing.post("/unschedule", 409)
    work(service)
    assert (mailing.get()["state"], mailing.get()["is_estimate"]) == ("testing", False)
    assert [len(mailing.group(name, "email")) for name in "AB"] == [5, 5]
    assert everyone_in_batches(mailing) == READERS


def test_a_program_gets_its_batch_straight_after_the_launch(api):
    mailing = Mailing.launched(api)
    assert mailing.get()["state"] == "scheduled"
    assert len(mailing.rows(1)) == 20


def test_another_worker_begins_again_after_a_crash(service, api, let_pass, monkeypatch):
    def die():
        raise SystemExit

    mailing = of_a_list(api, service)
    after_a_part(monkeypatch, die)
    with pytest.raises(SystemExit):
        work(service)
    assert len(all_rows(service, customers)) == 7
    let_pass(seconds=11)
    work(service)
    assert everyone_in_batches(mailing) == READERS


@pytest.mark.parametrize("control", ["pause", "cancel"])
def test_stopping_half_way_leaves_nobody(sqlite_service, api, client, monkeypatch, control):
    mailing = of_a_list(api, sqlite_service)
    after_a_part(monkeypatch, lambda: mailing.post(f"/{control}"))
    work(sqlite_service)
    assert (mailing.get("/batches")["batches"], all_rows(sqlite_service, customers)) == ([], [])
    assert client.get(f"/campaigns/{mailing.id}").status_code == 200
    if control == "pause":
        assert "paused" in mailing.post("/batches/1/sent", 409)
        mailing.post("/resume")
        assert "still to be drawn" in mailing.post("/batches/1/sent", 409)
        work(sqlite_service)
        assert everyone_in_batches(mailing) == READERS


def test_an_upload_that_becomes_too_small_for_its_test_pauses(sqlite_service, api):
    mailing = Mailing.launched(api, test_size=20)
    with sqlite_service.db.write() as conn:
        erase(conn, "c3@example.com")
    work(sqlite_service)
    assert mailing.get()["state"] == "paused"
    assert "at most 19" in mailing.get()["review_reasons"][0]


def test_whoever_leaves_during_the_draw_is_in_no_batch(service, api, monkeypatch):
    def leave():
        api.post("/api/v1/suppressions", json={"email": "reader20@example.com"})
        with service.db.write() as conn:
            # One is stored by now, and one is not.
            for number in (2, 30):
                erase(conn, f"reader{number}@example.com")

    list_ids = [imported_list(service, readers_csv(size), str(size)) for size in (30, 40)]
    excluded = imported_list(service, "email\nreader39@example.com")
    mailing = Mailing(api, list_ids=list_ids, excluded_list_ids=[excluded], test_size=5)
    mailing.post("/launch")
    after_a_part(monkeypatch, leave)
    work(service)
    import_file(service, excluded, "email\nreader22@example.com")
    gone = {f"reader{number}@example.com" for number in (2, 20, 22, 30, 39)}
    assert everyone_in_batches(mailing) == sorted(set(READERS) - gone)


def test_a_resumed_draw_waits_for_an_import_and_says_so(sqlite_service, api, client):
    list_id = imported_list(sqlite_service, readers_csv(40))
    mailing = Mailing.launched(api, list_id=list_id)
    mailing.post("/pause")
    work(sqlite_service)
    import_id = queue_import(sqlite_service, list_id, f"email,status\n{READERS[0]},unsubscribed")
    mailing.post("/resume")
    work(sqlite_service)
    page = client.get(f"/campaigns/{mailing.id}").text
    assert "Waiting for an import" in page
    assert "“list.csv” is being imported" in page
    finish_import(sqlite_service, import_id)
    work(sqlite_service)
    assert everyone_in_batches(mailing) == READERS[1:]


def is_waiting(service):
    with service.db.read() as conn:
        return conn.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted"))


@pytest.mark.parametrize("service", ["postgres"], indirect=True)
def test_whoever_is_being_erased_is_not_stored(service, api):
    of_a_list(api, service, test_size=5)
    with ThreadPoolExecutor(1) as thread:
        with service.db.write() as conn:
            erase(conn, "reader3@example.com")
            drawing = thread.submit(work, service)
            wait_for(lambda: drawing.done() or is_waiting(service))
        drawing.result()
    stored = {row.contact_id for row in all_rows(service, customers)}
    assert stored == {row.id for row in all_rows(service, contacts)}


@pytest.mark.parametrize("service", ["postgres"], indirect=True)
@pytest.mark.parametrize("job", ["draw", "upload"])
def test_erasing_whom_the_campaign_names_is_no_deadlock(service, api, monkeypatch, job):
    naming = [{"field": "email", "operator": "is_not", "value": "reader3@example.com"}]
    mailing = Mailing(api, list_id=imported_list(service, readers_csv(40)), conditions=naming)
    run = partial(mailing.upload, "/audience", customers_csv(40))
    if job == "draw":
        mailing.post("/launch")
        run = partial(work, service)
    clear, running = erasure.clear_mentions, []

    def clear_once_the_job_waits(*arguments):
        running.append(thread.submit(run))
        wait_for(lambda: running[0].done() or is_waiting(service))
        clear(*arguments)

    monkeypatch.setattr(erasure, "clear_mentions", clear_once_the_job_waits)
    with ThreadPoolExecutor(1) as thread, service.db.write() as conn:
        erase(conn, "reader3@example.com")
    running[0].result()
    assert "reader3@" not in str(mailing.get())
