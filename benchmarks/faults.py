"""Injects seeded faults into running campaigns, and compares the records with what the relay got.

The seed fixes the faults and their order. Where each one falls depends on the machine's timing.
SIGTERM ends the faults early, and still gives the tally.
"""

import argparse
import multiprocessing
import os
import random
import runpy
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack

from redis import Redis as RedisClient
from sqlalchemy import insert, select

from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run.controls import roll
from app.campaigns.run.launch import launch
from app.db.tables.audience import contacts, lists, memberships, suppressions
from app.db.tables.campaigns import campaigns, timeline
from app.db.tables.deliveries import deliveries
from app.delivery.sender.leases import LEASE_SECONDS
from app.relay.settings import RelaySettings
from app.settings import GeneralSettings
from tests.support.campaigns import draft_of, variant
from tests.support.deployment import Deployment
from tests.support.faulty_relay import HANG_UP, KEEP_AND_HANG_UP, FaultyRelay
from tests.support.rows import add_row
from tests.support.servers import Postgres, Redis
from tests.support.waiting import wait_for

WORKERS = 3
CONNECTIONS = 4
RATE = 60
CAMPAIGNS_AT_ONCE = 6
AUDIENCE = 400
DEAD_SHARE = 0.03
# So low that a test with no click is no surprise, and so wide that further waves pay.
PRIOR = {"mean": 0.01, "sd": 0.01}

WEIGHTS = {"kill": 5, "freeze": 8, "redis": 5, "postgres": 4, "refusals": 15, "drop": 63}
REFUSALS = [
    ("RCPT", "550 No such user here"),
    ("RCPT", "550 5.1.1 User unknown"),
    ("RCPT", "454 4.7.0 Throttling failure"),
    ("MAIL", "530 5.7.0 Authentication required"),
    ("DATA", "421 4.3.2 Shutting down"),
    ("DOT", "554 5.2.0 STOREDRV.Submission.Exception:OutboundSpamException"),
    ("DOT", "451 4.3.0 Queue file write error"),
]
DROPS = [(step, HANG_UP) for step in ("MAIL", "RCPT", "DATA", "CONTENT", "DOT")]
DROPS.append(("DOT", KEEP_AND_HANG_UP))

# Workers are forked from loaded code, since imports would take most of the run's time.
_FORKS = multiprocessing.get_context("forkserver")
_LOADED = ["tests.support.deployment", "app.cli.context", "app.campaigns.lifecycle"]
_LOADED += ["workers.tasks", "workers.tick", "celery.apps.worker", "psycopg"]
_LOADED += ["app.campaigns.draft.drafts", "app.campaigns.run.launch", "kombu.transport.redis"]


class Run:
    def __init__(self, seed, deployment, relay, postgres, redis):
        self._draw, self._lists = random.Random(seed), random.Random(f"lists {seed}")
        self._deployment, self._service, self._relay = deployment, deployment.service, relay
        self._postgres, self._redis = postgres, redis
        self._workers = [self._start_worker() for _ in range(WORKERS)]
        self._thaws, self._drops, self._refusal = [], {}, None
        self.faults, self.stages, self.launched = Counter(), Counter(), 0
        self._pipelined = []
        relay.script = self._answer

    def inject_next(self):
        """Each fault waits for mail to flow again, so that it has something to hit."""
        flowing = len(self._relay.received) + self._draw.randint(2, 10)
        wait_for(lambda: self._tend() or len(self._relay.received) >= flowing, timeout=300)
        [kind] = self._draw.choices(list(WEIGHTS), WEIGHTS.values())
        self.faults[kind] += 1
        self.stages[self._stage_of(self._relay.received[-1].recipient)] += 1
        getattr(self, f"_inject_{kind}")(random.Random(self._draw.random()))

    def finish(self):
        for thaw in self._thaws:
            thaw.join()
        wait_for(lambda: not self._unfinished(), timeout=900, interval=0.5)

    def tally(self):
        everyone = select(contacts.c.email, deliveries.c.state).join(
            deliveries, deliveries.c.contact_id == contacts.c.id
        )
        state_of, copies = dict(self._read(everyone)), self._relay.copies()
        live = {address for address in state_of if not _is_dead(address)}
        blocked = {row.email for row in self._read(select(suppressions.c.email))}
        unknown = {address for address, state in state_of.items() if state == "unknown"}
        failed = {address for address in live if state_of[address] == "failed"}
        missed = {address for address in live if not copies[address]}
        decided = select(timeline.c.campaign_id).where(timeline.c.kind == "decision")
        faults = {
            "duplicates": sum(copies[address] > 1 for address in state_of),
            "silent skips": len(missed - unknown - failed)
            + self.launched * AUDIENCE
            - len(state_of),
            "wrong suppressions": len(blocked & live),
            "second decisions": len(self._read(decided)) - self.launched,
        }
        figures = {
            "recipients": len(state_of),
            "final dots that carried the next envelope": sum(self._pipelined),
            "unknown": len(unknown),
            "unknown that arrived": sum(copies[address] for address in unknown),
            "live addresses failed": len(failed),
            "dead addresses": len(state_of) - len(live),
            "dead addresses suppressed": len(blocked - live),
        }
        for state, count in Counter(state_of[a] for a in missed - unknown - failed).items():
            figures[f"silent skips on record as {state}"] = count
        return faults, figures

    def stop(self):
        for worker in self._workers:
            worker.kill()

    def _start_worker(self):
        arguments = (self._deployment.environment, self._deployment.folder / "log")
        worker = _FORKS.Process(target=_work, args=arguments)
        worker.start()
        return worker

    def _answer(self, step, session):
        if step == "DOT":
            self._pipelined.append(_has_said_more(session))
        if self._refusal and self._refusal[0] == step:
            return self._refusal[1]
        if step == "RCPT" and _is_dead(session.recipient):
            return "550 5.1.1 User unknown"
        return self._drops.pop(step, None)

    def _inject_kill(self, draw):
        place = draw.randrange(WORKERS)
        self._workers[place].kill()
        self._workers[place].join()
        self._workers[place] = self._start_worker()

    def _inject_freeze(self, draw):
        worker = draw.choice(self._workers)
        os.kill(worker.pid, signal.SIGSTOP)
        seconds = draw.choice([0.5, 2, LEASE_SECONDS + 2])
        self._thaws.append(threading.Timer(seconds, _thaw, [worker]))
        self._thaws[-1].start()

    def _inject_redis(self, draw):
        if draw.random() < 0.5:
            self._redis.stop()
            self._redis.start()
        else:
            with RedisClient.from_url(self._redis.url) as client:
                client.flushall()

    def _inject_postgres(self, _draw):
        self._postgres.stop()
        self._postgres.start()

    def _inject_refusals(self, draw):
        self._refusal = draw.choice(REFUSALS)
        time.sleep(draw.uniform(0.3, 1.5))
        self._refusal = None

    def _inject_drop(self, draw):
        step, how = draw.choice(DROPS)
        self._drops[step] = how
        wait_for(lambda: self._tend() or step not in self._drops, timeout=300, interval=0.05)

    def _tend(self):
        assert all(worker.is_alive() for worker in self._workers), self._deployment.log[-3000:]
        if self._unfinished() < CAMPAIGNS_AT_ONCE:
            self._launch()

    def _unfinished(self):
        """Counts the campaigns that are not done, and answers any that ask for a person."""
        running = select(campaigns.c.id, campaigns.c.state).where(campaigns.c.state != "done")
        rows = self._read(running)
        for row in rows:
            if row.state == "review":
                roll(self._service, row.id, by="Owner")
        return len(rows)

    def _launch(self):
        self.launched += 1
        names = ("dead" if self._lists.random() < DEAD_SHARE else "live" for _ in range(AUDIENCE))
        addresses = [f"{name}-{self.launched}-{n}@d{n % 9}.example" for n, name in enumerate(names)]
        with self._service.db.write() as conn:
            list_id = add_row(conn, lists, name=f"List {self.launched}").id
            new = [{"email": address, "email_key": address} for address in addresses]
            ids = conn.scalars(insert(contacts).returning(contacts.c.id), new).all()
            conn.execute(insert(memberships), [{"list_id": list_id, "contact_id": i} for i in ids])
        variants = [variant(name, prior=PRIOR) for name in "ABC"]
        draft = draft_of(list_id, variants=variants, test_size=25, decide_within_seconds=27)
        campaign_id = create_campaign(self._service, draft, by="Owner")
        launch(self._service, campaign_id, by="Owner", seed=self.launched)

    def _stage_of(self, address):
        query = select(deliveries.c.wave).join(contacts, contacts.c.id == deliveries.c.contact_id)
        found = self._read(query.where(contacts.c.email_key == address))
        return {0: "roll", 1: "test"}.get(found[0].wave, "later wave") if found else "notice"

    def _read(self, query):
        with self._service.db.read() as conn:
            return conn.execute(query).all()


def _work(environment, log):
    """What `testroll worker` runs."""
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(output, 1)
    os.dup2(output, 2)
    runpy.run_module("workers", run_name="__main__")


def _has_said_more(session):
    session.connection.setblocking(False)
    try:
        return bool(session.rfile.peek(1))
    finally:
        session.connection.setblocking(True)


def _thaw(worker):
    if worker.exitcode is None:
        os.kill(worker.pid, signal.SIGCONT)


def _is_dead(address):
    return address.startswith("dead")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--pipelined",
        action="store_true",
        help="a slow relay and no rate cap, so that most dots carry the next envelope",
    )
    options = parser.parse_args()
    _FORKS.set_forkserver_preload(_LOADED)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        postgres, redis = stack.enter_context(Postgres(durable=True)), stack.enter_context(Redis())
        relay = stack.enter_context(FaultyRelay())
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        stack.callback(relay.shutdown)
        settings = {"database_url": postgres.create_database(), "redis_url": redis.url}
        deployment = stack.enter_context(Deployment(folder, guard_bounce_percent=50, **settings))
        GeneralSettings(base_url=deployment.url).save(deployment.service)
        rate, relay.delay = (None, WORKERS * CONNECTIONS / RATE) if options.pipelined else (RATE, 0)
        RelaySettings(url=relay.url, connections=CONNECTIONS, rate=rate).save(deployment.service)
        run, started = Run(options.seed, deployment, relay, postgres, redis), time.monotonic()
        stack.callback(run.stop)
        stopping = threading.Event()
        signal.signal(signal.SIGTERM, lambda *_: stopping.set())
        for done in range(1, options.faults + 1):
            if stopping.is_set():
                break
            run.inject_next()
            if done % 25 == 0:
                print(f"{done} faults in {time.monotonic() - started:.0f} s", flush=True)
        run.finish()
        faults, figures = run.tally()
    print(f"{run.launched} campaigns; faults {dict(run.faults)}; during {dict(run.stages)}")
    for name, count in (faults | figures).items():
        print(f"{name}: {count:,}")
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main()
