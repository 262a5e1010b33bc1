import hashlib
import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import insert, select, update

from app.audience import suppression
from app.audience.contacts import NewContact, add_contact, find_contact
from app.audience.erasure import erase
from app.audience.imports import uploads
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run.launch import launch
from app.clock import now
from app.config import Config
from app.db import engine
from app.db.migrate import upgrade
from app.db.schema import all_tables
from app.db.tables.accounts import users
from app.db.tables.audience import contacts, imports, rejected_rows, suppressions, upload_parts
from app.db.tables.deliveries import deliveries
from app.db.tables.relay import sandbox_messages
from app.db.tables.responses import orders
from app.errors import ConflictError
from app.mail.links import Links
from app.relay import sandbox
from app.shop.entries import Entry
from app.shop.store import record_entries
from tests.accounts.test_audit import entries
from tests.campaigns.channels.test_file_large import is_waiting
from tests.delivery.harness import queue_campaign, run_due_jobs, use_relay
from tests.subscribing.support import Form
from tests.support.batches import Mailing
from tests.support.campaigns import draft_of, variant
from tests.support.lists import (
    exported,
    finish_import,
    import_file,
    imported_list,
    new_list,
    outcomes,
    queue_import,
    sendable,
)
from tests.support.rehearsal import Rehearsal
from tests.support.rows import add_campaign, add_contacts, add_deliveries, add_row, all_rows
from tests.support.shops import Shops
from tests.support.waiting import wait_for
from tests.support.web import signed_in

ZOE, KIM = "zoe@bücher.example", "kim@example.com"
FILE = f"""email,name,consent
    {ZOE},Zoe Li,yes
    ZOE@xn--bcher-kva.example,Zoe,yes
    {ZOE},Li,Zoe,yes
    {KIM},Kim,yes"""


def tables_naming(service, name):
    tables = all_tables().sorted_tables
    return {table.name for table in tables if name in repr(all_rows(service, table)).lower()}


def mail_and_sell_to(service, email, campaign_id, position):
    with service.db.write() as conn:
        traces = {"detail": f"250 <{email}> ok", "link_targets": [f"https://example.com/{email}"]}
        contact_id = find_contact(conn, email).id
        add_deliveries(conn, campaign_id, [contact_id], position, state="sent", **traces)
        sandbox.store(conn, campaign_id, [(email, sandbox.compress(email.encode()))])
    record_entries(service, [Entry(id=f"signup-{email}", email=email, value=5)], "API")


def test_nothing_but_a_hash_is_left_of_an_erased_person(service):
    list_id = imported_list(service, FILE)
    import_file(service, list_id, f"email,consent\n{KIM},yes\n{KIM},ask {ZOE}")
    uploads.create_import(service, list_id, io.BytesIO(FILE.encode()), "draft.csv")
    with service.db.write() as conn:
        campaign = add_campaign(conn)
        suppression.suppress(conn, ZOE, "bounced")
    for position, email in enumerate((ZOE, KIM)):
        mail_and_sell_to(service, email, campaign.id, position)
    assert tables_naming(service, "zoe") == {
        *("contacts", "suppressions", "imports", "upload_parts", "rejected_rows"),
        *("deliveries", "sandbox_messages", "orders", "order_facts", "consent_log"),
    }

    with service.db.write() as conn:
        erase(conn, "Zoe@BÜCHER.example")

    assert tables_naming(service, "zoe") == set()
    digest = hashlib.sha256(b"zoe@xn--bcher-kva.example").hexdigest()
    assert [row[:3] for row in all_rows(service, suppressions)] == [(digest, "erased", None)]
    assert [row.state for row in all_rows(service, deliveries)] == ["sent", "sent"]
    assert [(o.value, bool(o.contact_id)) for o in all_rows(service, orders)] == [(5, 0), (5, 1)]
    assert [message.recipient for message in all_rows(service, sandbox_messages)] == [KIM]
    assert {"contacts", "deliveries", "orders"} <= tables_naming(service, KIM)


def test_an_erased_address_cannot_come_back_by_any_way(service):
    list_id = new_list(service)
    with service.db.write() as conn:
        erase(conn, ZOE)

    counts = outcomes(import_file(service, list_id, FILE))
    import_file(service, None, ZOE)
    with service.db.write() as conn:
        suppression.suppress(conn, ZOE, "bounced")
    with pytest.raises(ConflictError, match="erased"), service.db.write() as conn:
        add_contact(conn, list_id, NewContact(email=ZOE))

    assert counts == {"added": 1, "suppressed": 1, "duplicates": 1, "invalid": 1}
    assert sendable(service, list_id) == {KIM: "Kim"}
    assert tables_naming(service, "zoe") == {"upload_parts"}


def test_erasure_spares_a_file_that_is_arriving_or_waiting_for_the_worker(service):
    queued = queue_import(service, new_list(service), FILE)
    with service.db.write() as conn:
        arriving = add_row(conn, imports, filename="big.csv", size=10**7, created_at=now()).id
        conn.execute(insert(upload_parts).values(import_id=arriving, number=0, data=b"x"))
        erase(conn, ZOE)
    assert [part.import_id for part in all_rows(service, upload_parts)] == [queued, arriving]
    assert finish_import(service, queued).added == 1


def test_other_peoples_records_lose_the_address_and_keep_the_rest(service):
    others = (
        f"email,referred by\n{KIM},{ZOE} zoe%40b%C3%9Ccher.example\njo.zoe@example.com,jo.{ZOE}"
    )
    list_id = imported_list(service, others, name=f"Friends of {ZOE}")
    typos = [
        "zoe@bücher,example",
        "Zoe @bücher.example",
        "zoe@@bücher.example",
        "zoey@bücher,example",
    ]
    import_file(
        service, list_id, "\n".join(["email;name", f"{KIM};Kim", *(f"{t};Z" for t in typos)])
    )
    with service.db.write() as conn:
        erase(conn, ZOE)
    referrers = [cells["referred_by"] for _, cells in sorted(exported(service, list_id).items())]
    assert referrers == [f"jo.{ZOE}", "[erased] [erased]"]
    assert "lists" not in tables_naming(service, "zoe")
    assert ["zoe" in repr(row).lower() for row in all_rows(service, rejected_rows)] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("link", "left"),
    [
        ("?ref=jo%2Bann%40example.com&a=1", "?ref=[erased]&a=1"),
        ("?ref=Jo%2bAnn%40Example.com", "?ref=[erased]"),
        ("?ref=jo+ann%40example.com", "?ref=[erased]"),
        ("/jo%2Bann@example.com/", "/[erased]/"),
        ("?to=mailto%3Ajo%2Bann%40example.com%3Fx", "?to=mailto%3A[erased]%3Fx"),
        ("?next=%3Fby%3Djo%252Bann%2540example.com", "?next=%3Fby%3D[erased]"),
        ("?next=by%25253Djo%25252Bann%252540example.com", "?next=by%25253D[erased]"),
        ("?text=Invited+by+jo%2Bann%40example.com", "?text=Invited+by+[erased]"),
        ("?next=by%2Bjo%252Bann%2540example.com", "?next=by%2B[erased]"),
        ("?text=%28jo%2Bann%40example.com%29", "?text=%28[erased]%29"),
        ("?text=Hi%0Ajo%2Bann%40example.com%2E", "?text=Hi%0A[erased]%2E"),
        ("?text=%E2%80%9Cjo%2Bann%40example.com", "?text=%E2%80%9C[erased]"),
        ("?ref=a%7C%4Ao%2B%61nn%40example%2Ecom", "?ref=a%7C[erased]"),
        ("?ref=mo+jo+ann@example.com", None),
        ("?ref=mo%2Bjo%2Bann%40example.com", None),
        ("?ref=mo%252Ejo%252Bann%2540example.com", None),
        ("?ref=%C3%A9jo%2Bann%40example.com", None),
        ("?ref=jo%2Bann%40example.com.au", None),
        ("?ref=jo%2Bann%40example%2Ecom%2Eau", None),
    ],
)
def test_an_address_is_erased_from_other_peoples_links(service, link, left):
    list_id = imported_list(service, f"email,invitation\n{KIM},https://shop.example{link}")
    with service.db.write() as conn:
        erase(conn, "jo+ann@example.com")
    assert exported(service, list_id)[KIM]["invitation"] == f"https://shop.example{left or link}"


def test_a_link_that_was_sent_to_someone_else_loses_the_address(service, smtp, let_pass):
    run, link = Rehearsal(service, smtp, let_pass), "https://shop.example/?by="
    list_id = imported_list(service, f"email,by\n{KIM},ann@a.example\njo@a.example,jo@a.example")
    body = f'<a href="{link}{{{{ by }}}}">Shop</a>'
    draft = draft_of(list_id, variants=[variant("A", body=body, format="html")])
    launch(service, create_campaign(service, draft, by="Owner"), by="Owner")
    run.tick("enrol", "advance", "send")
    import_file(service, list_id, f"email,by\n{KIM},nobody")
    with service.db.write() as conn:
        erase(conn, "ann@a.example")
    found = {row.link_targets["0"]: row.names_others for row in all_rows(service, deliveries)}
    assert found == {f"{link}[erased]": True, f"{link}jo@a.example": None}


def test_a_message_that_is_being_sent_stores_no_link_with_the_address(
    service, relay, smtp, let_pass
):
    def erase_before_the_dot(step, _session):
        if step == "DATA":
            relay.script = lambda *_: None
            with service.db.write() as conn:
                erase(conn, "ann@a.example")

    run = Rehearsal(service, smtp, let_pass)
    use_relay(service, relay, connections=1)
    list_id = imported_list(service, f"email,by\n{KIM},ann@a.example")
    body = '<a href="https://shop.example/?by={{ by }}">Shop</a>'
    draft = draft_of(list_id, variants=[variant("A", body=body, format="html")], notify=[])
    launch(service, create_campaign(service, draft, by="Owner"), by="Owner")
    run.tick("enrol", "advance")
    relay.script = erase_before_the_dot
    wait_for(lambda: run_due_jobs(service) or all_rows(service, deliveries)[0].state == "sent")
    assert not tables_naming(service, "ann@")


@pytest.mark.parametrize("service", ["postgres"], indirect=True)
def test_erasure_locks_messages_in_flight_in_the_senders_order(service):
    def erase_them():
        with service.db.write() as conn:
            erase(conn, "reader1@example.com")

    links = {"link_targets": {"0": "https://a.example/?by=reader1@example.com"}}
    with service.db.write() as conn:
        sending = {"state": "sending", "names_others": True} | links
        ids = add_deliveries(conn, add_campaign(conn).id, add_contacts(conn, 2), **sending)
    first, second = (update(deliveries).where(deliveries.c.id == each) for each in ids)
    with ThreadPoolExecutor(1) as thread:
        with service.db.write() as conn:
            conn.execute(first.values(state="sent"))
            erasing = thread.submit(erase_them)
            wait_for(lambda: erasing.done() or is_waiting(service))
            conn.execute(second.values(state="sent"))
        erasing.result()
    assert not tables_naming(service, "reader1@")


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_links_sent_before_the_upgrade_are_searched_if_they_name_others(request, tmp_path, kind):
    url = request.getfixturevalue("postgres").create_database() if kind == "postgres" else None
    config = Config(data_dir=tmp_path, database_url=url)
    with engine.migrator(config.sqlalchemy_url).begin() as conn:
        upgrade(conn, "0038")
        kim = add_row(conn, contacts, email=KIM, email_key=KIM).id
        queries = ("", f"me={KIM}", "me=Kim%40example.com", "by=ann%40a.example", f"by=jo.{KIM}")
        for number, query in enumerate(queries):
            links = {"0": f"https://shop.example/?{query}"}
            row = {"campaign_id": number, "contact_id": kim, "position": 0, "link_targets": links}
            conn.execute(insert(deliveries).values(row))
        upgrade(conn)
        found = conn.scalars(select(deliveries.c.names_others).order_by(deliveries.c.id))
        assert found.all() == [None, None, None, True, True]


def test_a_member_of_the_team_stays_in_the_audit_log(app, api):
    member = signed_in(app, "editor")
    [address] = [row.email for row in all_rows(app.extensions["testroll"], users)]
    api.post("/api/v1/lists", json={"name": f"For {address}"})
    member.get("/lists/1/export")
    before = entries(app)
    api.post("/api/v1/suppressions/erase", json={"email": address})
    member.get("/lists/1/export")
    assert entries(app)[: len(before)] == before
    assert entries(app)[-1].actor == before[-1].actor


@pytest.mark.parametrize("is_erased_first", [True, False], ids=["in flight", "afterwards"])
@pytest.mark.parametrize(
    ("step", "reply"),
    [
        ("RCPT", "550 5.1.1 <{}>: User unknown"),
        ("RCPT", "451 4.3.0 <{}>: Try again"),
        ("RCPT", "554 5.7.1 <{}>: Relay access denied"),
        ("DOT", "250 2.0.0 Queued for {}"),
    ],
)
def test_no_reply_of_the_relay_keeps_the_address(service, relay, step, reply, is_erased_first):
    def erase_them():
        with service.db.write() as conn:
            erase(conn, "zoe0@example.com")

    def script(now_at, session):
        if now_at == step and is_erased_first:
            erase_them()
        return reply.format("zoe0@example.com") if now_at == step else None

    use_relay(service, relay, connections=1)
    queue_campaign(service, 1, prefix="zoe")
    relay.script = script
    run_due_jobs(service)
    assert relay.asked
    if not is_erased_first:
        assert tables_naming(service, "zoe0") > {"contacts"}
        erase_them()
    assert tables_naming(service, "zoe0") == set()


def test_every_table_that_is_keyed_by_an_address_loses_it(service, app, api):
    """A new such table fails this test until it is filled here, and erased."""
    zoe, form = "zoe@example.com", Form(app, public=True)
    form.join(zoe)
    again = {"Idempotency-Key": "1"}
    for email in (zoe, KIM):
        api.post(f"{form.path}/contacts", json={"email": email}, headers=again)
        again = None
        event = {"id": email, "email": email, "name": "gift", "fields": {"for": zoe}}
        assert api.post("/api/v1/events", json=[event]).status_code < 300
    form.visitor.post(f"{unsubscribe_link_for(service, zoe)}/lists", data={"shown": form.list_id})
    import_file(service, form.list_id, zoe)
    order = {"id": 1, "email": zoe, "total_price": 5, "line_items": [{"title": f"Card for {zoe}"}]}
    shop = Shops(app, service)
    assert shop.shopify("orders/create", order | {"created_at": now().isoformat()}) == 200
    assert shop.shopify("customers/create", {"id": 1, "email": zoe, "first_name": "Zoe"}) == 200
    Mailing(api).upload("/audience", f"email,name\n{zoe},Zoe\n{KIM},Friend of {zoe}")
    keyed = {table.name for table in all_tables().sorted_tables if "email_key" in table.c}
    assert keyed | {"recent_events", "idempotency_keys", "dispatches"} <= tables_naming(
        service, zoe
    )
    held = api.get("/api/v1/contacts/1/export").json
    assert keyed - {"contacts", "consent_log"} <= held["records"].keys()

    assert api.delete("/api/v1/contacts/1").status_code == 204

    assert tables_naming(service, "zoe") == set()


def unsubscribe_link_for(service, email):
    with service.db.write() as conn:
        [delivery] = add_deliveries(conn, add_campaign(conn).id, [find_contact(conn, email).id])
    return Links("", service.link_key).unsubscribe(delivery, email)
