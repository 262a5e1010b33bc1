"""One campaign from import to report, on PostgreSQL and Redis, into Postfix's smtp-sink.

    python -m benchmarks.scale [--recipients 100000 1000000] [--minutes 60] [--launch-only]

Real web and worker processes are driven through the API. Meanwhile readers click, and the owner
keeps the live page open. Ten million recipients need about 15 GB of disk for temporary files.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from math import inf
from threading import Event

from sqlalchemy import func, select

from app.clock import now
from app.db.tables.deliveries import deliveries
from app.db.tables.responses import responses
from app.reports.refresh import refresh
from benchmarks.onlookers import PATIENCE_SECONDS, Onlookers
from benchmarks.sink import Sink
from benchmarks.stages import Stages
from tests.support.deployment import Deployment
from tests.support.servers import Postgres, Redis
from tests.support.waiting import wait_for

WINDOW_SECONDS = 5
NOTE_EVERY_SECONDS = 60
MAX_MEGABYTES = 400
# The owner is told of the test, the winner and the end.
NOTICES = 3
# One reader in so many clicks. Both are odd, since a test's variants take turns.
CLICKS_EVERY = {"A": 61, "B": 41}
BODY = '<p>Hello {{ first_name }}, <a href="https://example.com/sale">the sale</a> is on.</p>'


def lines_of_list(recipients):
    yield "email,first_name,city\n"
    for n in range(recipients):
        # Multiplied by a prime, so that the addresses do not arrive in index order.
        yield f"{n * 2654435761 % 2**32:x}@mail{n % 5000}.example.com,Reader {n},Gent\n"


def list_of(recipients):
    return "".join(lines_of_list(recipients))


def write_upload(file, recipients):
    """Returns the request's headers. Given the list as a file, `requests` would read it whole."""
    part = 'Content-Disposition: form-data; name="file"; filename="list.csv"'
    file.write(f"--boundary\r\n{part}\r\n\r\n".encode())
    file.writelines(map(str.encode, lines_of_list(recipients)))
    file.write(b"\r\n--boundary--\r\n")
    file.seek(0)
    return {"Content-Type": "multipart/form-data; boundary=boundary"}


def draft_for(list_id):
    common = {"html": BODY, "prior": {"mean": 0.02, "sd": 0.002}}
    return {
        "name": "Scale",
        "list_id": list_id,
        "from_email": "news@example.com",
        "from_name": "Example",
        "postal_address": "1 High St, Springfield",
        "window_seconds": WINDOW_SECONDS,
        "variants": [
            {"name": name, "subject": f"{name} for {{{{ first_name }}}}", **common}
            for name in CLICKS_EVERY
        ],
    }


def import_and_launch(deployment, stages, recipients):
    list_id = deployment.post("/lists", {"name": "Readers"})["id"]
    with tempfile.TemporaryFile() as body:
        headers = write_upload(body, recipients)
        with stages.measure("upload"):
            upload = deployment.post(f"/lists/{list_id}/imports", data=body, headers=headers)
    with stages.measure("import"):
        path = f"/imports/{upload['id']}"
        done = deployment.wait_for_state(path, "done", "failed", timeout=PATIENCE_SECONDS)
    assert done["added"] == recipients, done
    with stages.measure("draft"):
        campaign = deployment.post("/campaigns", draft_for(list_id))
    path = f"/campaigns/{campaign['id']}"
    onlookers = Onlookers(deployment, campaign["id"], CLICKS_EVERY)
    with stages.measure("plan page"):
        onlookers.open(f"{path}/edit/plan")
    with stages.measure("launch request"):
        launched = deployment.post(f"{path}/launch")
    assert launched["population"] == recipients, launched["population"]
    with stages.measure("selection"):
        onlookers.wait_until(lambda row: row.enrolled is not None)
    with stages.measure("start"):
        onlookers.wait_until(lambda row: row.started_at)
    with stages.measure("enrolment"):
        onlookers.wait_until(lambda row: row.enrolled == recipients)
    return path, onlookers


def send(deployment, stages, path, onlookers, stop_at):
    with stages.measure("test"):
        waiting = onlookers.wait_until(lambda row: row.state == "waiting")
    onlookers.click(waiting.released)
    time.sleep(max((waiting.next_step_at - now()).total_seconds(), 0))
    with stages.measure("decision"):
        onlookers.wait_until(lambda row: row.decided_at)
    with stages.measure("roll"):
        is_done = roll(stages, onlookers, stop_at)
    if not is_done and deployment.request("POST", f"{path}/pause").ok:
        wait_for(lambda: is_at_rest(deployment, path))
    else:
        onlookers.wait_until(lambda row: row.state == "done")
    onlookers.click(waiting.population)


def roll(stages, onlookers, stop_at):
    """Returns whether it ended in time."""
    while True:
        started, before = time.monotonic(), onlookers.latest_sent
        until = min(started + NOTE_EVERY_SECONDS, stop_at)
        if onlookers.wait_until(partial(is_done_or_later, until)).state == "done":
            return True
        if time.monotonic() > stop_at:
            return False
        speed = (onlookers.latest_sent - before) / (time.monotonic() - started)
        stages.note(f"{onlookers.latest_sent:,} sent, {speed:,.0f} a second")


def is_done_or_later(until, campaign):
    return campaign.state == "done" or time.monotonic() > until


def is_at_rest(deployment, path):
    before = deployment.get(path)["deliveries"]
    time.sleep(3)
    return deployment.get(path)["deliveries"] == before


def report(deployment, stages, path, onlookers, recipients):
    with stages.measure("report"):
        onlookers.open(path)
    with stages.measure("export"):
        lines = onlookers.open(f"{path}/recipients.csv")
    assert lines == recipients + 1, lines
    # Here, since a worker may rest for ten minutes before it counts again.
    with stages.measure("report counts"):
        refresh(deployment.service, Event())
    with stages.measure("reports page"):
        onlookers.open("/reports")


def check_and_sum_up(deployment, campaign, onlookers, sink):
    recipients, tested = campaign["population"], sum(v["test_size"] for v in campaign["variants"])
    sent, is_done = campaign["deliveries"]["sent"], campaign["state"] == "done"
    unsent = 0 if is_done else campaign["deliveries"]["pending"]
    tenth = max((sent - tested) // 10, 2)
    first, last = (rate(deployment, campaign, start, tenth) for start in (tested, sent - tenth))
    size = scalar(deployment, func.pg_database_size(func.current_database()))
    median, worst = (1000 * pick(onlookers.page_seconds) for pick in (statistics.median, max))
    if not is_done:
        print(f"  The time limit stopped the roll, at {sent / recipients:.1%} of the recipients.")
    print(f"  Sent {sent:,}, of which {tested:,} in the test. {onlookers.clicks:,} clicks.")
    print(f"  Messages a second: {first:,.0f} in the roll's first tenth, {last:,.0f} in its last.")
    print(f"  Live page: median {median:.0f} ms, worst {worst:.0f} ms.")
    print(f"  Database: {size / 1e6:,.0f} MB.")
    assert sent + unsent == recipients, campaign["deliveries"]
    assert sink.received == sent + NOTICES - (not is_done), sink.received
    assert campaign["winner"] == "B", campaign["variants"]
    wait_for(lambda: scalar(deployment, func.count(responses.c.kind)) == onlookers.clicks)


def rate(deployment, campaign, first_position, count):
    row = deliveries.c
    query = select(func.max(row.sent_at) - func.min(row.sent_at), func.count()).where(
        row.campaign_id == campaign["id"],
        row.state == "sent",
        row.position.between(first_position, first_position + count - 1),
    )
    with deployment.service.db.read() as conn:
        span, sent = conn.execute(query).one()
    return sent / span.total_seconds() if span else 0


def scalar(deployment, expression):
    with deployment.service.db.read() as conn:
        return conn.scalar(select(expression))


def run(recipients, workers, connections, launch_only, minutes):
    stop_at = time.monotonic() + 60 * minutes
    print(f"{recipients:,} recipients; workers: {workers}, each with {connections} connections")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        postgres, redis, sink = map(stack.enter_context, (Postgres(durable=True), Redis(), Sink()))
        settings = {"database_url": postgres.create_database(), "redis_url": redis.url}
        settings |= {"smtp_url": sink.url, "smtp_connections": connections}
        deployment = stack.enter_context(Deployment(folder, **settings))
        deployment.run("migrate")
        for _ in range(workers):
            deployment.start_worker()
        deployment.start_web()
        wait_for(lambda: deployment.log.count("The worker is ready") == workers)
        stages = stack.enter_context(Stages(deployment))
        path, onlookers = import_and_launch(deployment, stages, recipients)
        if not launch_only:
            send(deployment, stages, path, onlookers, stop_at)
            report(deployment, stages, path, onlookers, recipients)
            check_and_sum_up(deployment, deployment.get(path), onlookers, sink)
        [(kind, megabytes)] = stages.peaks.most_common(1)
        print(f"  Most memory in one process: {megabytes:.0f} MB ({kind}).")
        assert megabytes <= MAX_MEGABYTES, stages.peaks


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recipients", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--connections", type=int, default=64, help="to the sink, for each worker")
    parser.add_argument("--launch-only", action="store_true", help="stop after enrolment")
    limit = "from the start of a run, until it pauses the roll and goes on to the report"
    parser.add_argument("--minutes", type=float, default=inf, help=limit)
    options = vars(parser.parse_args())
    for recipients in options.pop("recipients"):
        run(recipients, **options)


if __name__ == "__main__":
    main()
