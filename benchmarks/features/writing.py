"""The requests that change something: by forms, through the API, from readers, and webhooks."""

import base64
import hmac
import io
import json
import random
import time
from functools import partial
from itertools import product

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from sqlalchemy import select

from app.clock import now
from app.db.tables.signups import signups
from app.responses.bounces.providers import sendgrid
from app.responses.bounces.settings import BounceSettings
from benchmarks.features.measuring import Case, read
from benchmarks.features.rows import address
from benchmarks.features.shop import draft, past_tests
from tests.support.shops import SECRET, Shops
from tests.support.visitors import Website

API = "/api/v1"


def cases(clients):
    for group in (_campaigns, _orders, _audience, _readers, _bounce_hooks, _shop_hooks, _bulk):
        yield from group(clients)


def _request(clients, name, given=lambda _: {}, *, redirects=False, **traits):
    """`name` is a method and a path. `given` makes the turn's options, and an `id` for the path."""
    method, path = name.partition(", ")[0].split()

    def run(options):
        where = path.replace("ID", str(options.pop("id", "")))
        is_form = redirects or not path.startswith(("/api/", "/m/", "/hooks/"))
        return clients.call(method, where, *((302, 303) if is_form else ()), **options)

    return Case(name, run, given, **traits)


def _view(clients, label, when, prepare=int):
    page = f"/campaigns/{clients.ids[label]}"
    return Case(f"GET /campaigns/[{label}], {when}", lambda _: clients.call("GET", page), prepare)


def _file(text, **fields):
    return {"data": {"file": (io.BytesIO(text.encode()), "upload.csv"), **fields}}


def _campaigns(clients):
    request, ids = partial(_request, clients), clients.ids

    def new_draft(*args, **values):
        return clients.call("POST", f"{API}/campaigns", json=draft(*args, **values))["id"]

    def autosave(turn):
        return {"revision": 0, "action": "autosave", "variants.0.subject": f"Sale {turn}"}

    yield request("POST /campaigns")
    yield request(f"POST {API}/campaigns", lambda _: {"json": draft()})
    yield request(
        f"PATCH {API}/campaigns/ID", lambda n: {"id": ids["draft"], "json": {"name": str(n)}}
    )
    for step in ("audience", "variants", "plan"):
        yield Case(
            f"POST /campaigns/ID/edit/{step}, an autosave",
            lambda made, step=step: clients.call(
                "POST", f"/campaigns/{made[0]}/edit/{step}", data=made[1]
            ),
            lambda turn: (new_draft(), autosave(turn)),
        )
    for action, of in (
        ("duplicate", "finished"),
        ("follow-up", "finished"),
        ("challenger", "cart"),
    ):
        yield request(f"POST /campaigns/ID/{action}", lambda _, of=of: {"id": ids[of]}, turns=1)
    to_me = {"id": ids["draft"], "json": {"to": ["admin@example.com"]}}
    yield request(f"POST {API}/campaigns/ID/test-send", lambda _: dict(to_me))
    yield request(f"POST {API}/campaigns/ID/launch, to 5,000", lambda _: {"id": new_draft(2)})
    yield request(
        f"POST {API}/campaigns/ID/corrections",
        lambda n: {"id": ids["revenue test"], "json": {"variant": "A", "subject": f"Sale {n}"}},
    )
    yield _view(clients, "revenue test", "after a correction")
    for control in ("pause", "resume"):
        yield request(f"POST /campaigns/ID/{control}", lambda _: {"id": ids["mid-roll"]}, turns=1)
        yield request(
            f"POST /campaigns/ID/series/{control}", lambda _: {"id": ids["welcome"]}, turns=1
        )
    yield _view(clients, "mid-roll", "after a pause")
    series = {"starter": "welcome", "list_id": 2, "site": "https://shop.example.com"}
    yield request(f"POST {API}/campaigns/series", lambda _: {"json": series})
    yield request(
        f"POST {API}/campaigns/ID/series/launch",
        lambda _: {
            "id": clients.call("POST", f"{API}/campaigns/series", json=series)["steps"][0]["id"]
        },
    )
    yield request(
        "POST /campaigns/ID/roll, by revenue", lambda _: {"id": ids["revenue test"]}, turns=1
    )

    def question(count, model, people, turn):
        arm = {"sd": 0.004 + turn / 1e3} | ({"response_sd": 0.5} if model == "amounts" else {})
        arms = [{"mean": 0.03 + n / 1e3} | arm for n in range(count)]
        return {"json": {"population": people, "arms": arms}}

    for asked in product((2, 4, 8), ("rates", "amounts"), (100, 10**5, 10**8)):
        name = "{} unlike {} for {:,}".format(*asked)
        yield request(f"POST {API}/plans, {name}", partial(question, *asked))
    history = past_tests(clients.size // 500).decode()
    yield request(f"POST {API}/priors/fit", lambda _: _file(history), is_bulk=True)


def _audience(clients):
    request, people = partial(_request, clients), [each for _, each in clients.ids["recipients"]]
    yield request("POST /lists", lambda n: {"data": {"name": f"New {n}"}})
    yield request(
        f"POST {API}/lists/1/contacts", lambda n: {"json": {"email": f"n{n}@example.com"}}
    )
    yield request(
        f"PATCH {API}/contacts/ID",
        lambda n: {"id": people[10 + n], "json": {"first_name": "Lee"}},
    )
    yield request("POST /contacts/ID/unsubscribe", lambda n: {"id": people[20 + n]})
    yield request(f"DELETE {API}/contacts/ID", lambda n: {"id": people[30 + n]})
    yield _view(clients, "finished", "after an erasure")
    yield request(
        f"POST {API}/suppressions", lambda n: {"json": {"email": address(people[40 + n])}}
    )
    yield request(f"POST {API}/standing-holdouts", lambda _: {"json": {}}, turns=1)

    def events(turn):
        cart = {"product": "Tea", "url": "https://shop.example.com/cart", "items": []}
        same = {"name": "checkout", "fields": cart}
        return {
            "json": [
                {"id": f"{turn} {n}", "email": address(100 * turn + n)} | same
                for n in range(1, 101)
            ]
        }

    yield request(f"POST {API}/events, 100", events)


def _orders(clients):
    def batch(turn):
        orders = [{"id": f"n{turn} {n}", "email": address(n), "value": 30} for n in range(1, 101)]
        return {"json": orders}

    yield _request(clients, f"POST {API}/conversions, 100", batch)

    def sell(turn):
        buyer = {"email": address(clients.ids["recipients"][0][1]), "value": 30 + turn}
        changed = {"id": "edited", "updated_at": now().isoformat()}
        clients.call(
            "POST", f"{API}/conversions", json=[{"id": f"s{turn}"} | buyer, changed | buyer]
        )

    yield _view(clients, "finished", "between orders", sell)


def _readers(clients):
    request, form = partial(_request, clients), clients.form_key

    def link(turn):
        return {"id": clients.links.token("u", clients.ids["recipients"][50 + turn][0])}

    def sign_up(turn):
        return {"id": form, "data": {"email": f"joins{turn}@example.com"}}

    def confirmation(turn):
        email = f"confirms{turn}@example.com"
        clients.call("POST", f"/m/s/{form}", 303, data={"email": email})
        with clients.service.db.read() as conn:
            token = conn.scalar(select(signups.c.token).where(signups.c.email == email))
        return {"id": f"{form}/{token}"}

    yield request("POST /m/u/ID, one click", link)
    yield request("POST /m/s/ID, a sign-up", sign_up, redirects=True, turns=2)
    yield request("GET /m/s/ID, its link", confirmation, turns=2)
    yield request(
        "POST /m/s/ID, its confirmation", lambda n: confirmation(2 + n), redirects=True, turns=2
    )
    site = Website(clients.app)
    yield Case("POST /ofrep/v1/evaluate/flags/KEY", lambda n: read(site.ask(f"new-{n}")))


def _bounce_hooks(clients):
    """That of SES is left out, since it fetches a certificate from Amazon."""
    key = ec.generate_private_key(ec.SECP256R1())
    public = key.public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    secrets = {"mailgun_key": SECRET, "postmark_password": SECRET}
    BounceSettings(sendgrid_key=base64.b64encode(public).decode(), **secrets).save(clients.service)
    emails = (address(each) for _, each in clients.ids["recipients"][60:])

    def postmark(_):
        return {"json": {"Type": "SpamComplaint", "Email": next(emails)}, "auth": ("", SECRET)}

    def mailgun(turn):
        at = int(time.time())
        digest = hmac.new(SECRET.encode(), f"{at}t{turn}".encode(), "sha256").hexdigest()
        signature = {"timestamp": str(at), "token": f"t{turn}", "signature": digest}
        event = {"event": "complained", "recipient": next(emails)}
        return {"json": {"signature": signature, "event-data": event}}

    def signed_by_sendgrid(_):
        body = json.dumps([{"event": "spamreport", "email": next(emails)}]).encode()
        signature = base64.b64encode(key.sign(b"1" + body, ec.ECDSA(hashes.SHA256()))).decode()
        headers = {sendgrid.TIMESTAMP_HEADER: "1", sendgrid.SIGNATURE_HEADER: signature}
        return {"data": body, "headers": headers}

    def is_matched(answer):
        assert answer["matched"] == 1, answer

    for name, given in {
        "postmark": postmark,
        "mailgun": mailgun,
        "sendgrid": signed_by_sendgrid,
    }.items():
        yield _request(clients, f"POST /hooks/{name}", given, check=is_matched)


def _shop_hooks(clients):
    shops, at, email = Shops(clients.app, clients.service, list_id=1), now().isoformat(), address(7)
    order = {"email": email, "total_price": 5, "updated_at": at}
    checkout = {"email": email, "updated_at": at, "line_items": [{"title": "Tea"}]}
    customer = {"first_name": "Kim", "created_at": at, "updated_at": at}
    woo = {"status": "completed", "currency": "EUR", "total": "30", "billing": {"email": email}}
    woo |= {"date_created_gmt": at[:19], "date_modified_gmt": at[:19]}

    def is_taken(status):
        assert status == 200, status

    for name, run in {
        "shopify, an order": lambda n: shops.shopify("orders/updated", order | {"id": n + 1}),
        "shopify, a checkout": lambda n: shops.shopify(
            "checkouts/update", checkout | {"token": f"t{n}"}
        ),
        "shopify, a customer": lambda n: shops.shopify(
            "customers/update", customer | {"id": n + 1, "email": address(n + 1)}
        ),
        "woocommerce": lambda n: shops.woocommerce("order.updated", woo | {"id": 100 + n}),
        "stripe": lambda n: shops.stripe("charge.succeeded", id=f"ch_{n}", receipt_email=email),
    }.items():
        yield Case(f"POST /hooks/{name}", run, check=is_taken)


def _bulk(clients):
    request, size = partial(_request, clients, is_bulk=True), clients.size // 10

    def orders(_):
        lines = (f"f{n},{address(n)},19.90,2026-03-25 12:00\n" for n in range(1, size // 2 + 1))
        return _file("id,email,total,date\n" + "".join(lines))

    def is_whole(receipt):
        assert receipt["accepted"] == size // 2, receipt

    yield request(f"POST {API}/conversions/files, an order for 1 in 20", orders, check=is_whole)
    yield _view(clients, "finished", "after an upload")

    def customers(_):
        """In random order, which is the worst for the indexes."""
        numbers = random.Random(1).sample(range(size), size)
        lines = (f"C{n},c{n}@example.com,Name {n},{n % 200} High St\n" for n in numbers)
        return _file("customer_id,email,name,street\n" + "".join(lines))

    def split(upload):
        post = partial(clients.call, "POST")
        path = f"{API}/campaigns/{clients.ids['file draft']}"
        post(f"{path}/audience", **upload)
        post(f"{path}/launch")
        tested = clients.call("GET", f"{path}/batches/1/file") - 1
        post(f"{path}/batches/1/sent")
        post(f"{path}/roll")
        assert tested + clients.call("GET", f"{path}/batches/2/file") - 1 == size

    yield Case(
        "A file of 1 in 10 customers, from upload to the roll's batch",
        split,
        customers,
        is_bulk=True,
    )

    def to_everyone(_):
        return {"id": clients.call("POST", f"{API}/campaigns", json=draft())["id"]}

    yield request(f"POST {API}/campaigns/ID/launch, to everyone", to_everyone)
