"""A simulated shop's past, written straight into the tables, for the reports' picture.

Near the end, Gmail begins to put the shop's mail in the spam folder.
"""

from datetime import timedelta
from functools import cache

import numpy as np
from sqlalchemy import insert, update

from app.campaigns.models import Decision, FrozenPlan
from app.clock import now
from app.db import dialect
from app.db.tables.campaigns import campaigns
from app.db.tables.responses import order_currencies
from app.stats.paper.arms import BetaArm, Sample
from app.stats.paper.posterior import BestArm, Estimate, Standing
from app.stats.paper.posterior import update as updated
from tests.support.rows import add_campaign, add_variant

DOMAINS = ["gmail.com"] * 4 + ["outlook.com"] * 2 + ["yahoo.com", "icloud.com"] + ["a.example"] * 2
TOPICS = ["New arrivals", "Weekend sale", "Back in stock", "Gift guide", "Staff picks", "Last call"]
CAUSES = [("confirmed", "person")] * 9 + [("confirmed", "shop")] * 5 + [("added", "staff")]
CAUSES += [("unsubscribed", "person")] * 4 + [("bounced", "relay")]
HOUR = 3600
PRIOR = BetaArm(alpha=40, beta=760)


class ShopYear:
    def __init__(self, service, people, seed=1):
        self.service, self.people, self.rng = service, people, np.random.default_rng(seed)
        self.span = 364 * 24 * HOUR
        self.start = now() - timedelta(seconds=self.span)
        self.deliveries = self.orders = 0
        ids = np.arange(1, people + 1)
        self.keys = np.array([f"{id_}@{DOMAINS[id_ % 10]}" for id_ in ids])
        self.append("contacts", id=ids, email=self.keys, email_key=self.keys, created_at=0 * ids)
        who = self.rng.choice(people, people // 4, replace=False)
        kinds, actors = np.array(CAUSES)[self.rng.integers(len(CAUSES), size=len(who))].T
        at = self.span * self.rng.random(len(who)) ** 0.8
        facts = {"kind": kinds, "actor": actors, "source": "", "list_id": 1}
        self.append("consent_log", email_key=self.keys[who], **facts, at=at, recorded_at=at)

    def append(self, table, **columns):
        """Times are in seconds from the start, and are stored to the hour."""
        with self.service.db.write() as conn:

            @cache
            def time(hour):
                return dialect.time_cell(conn, self.start + timedelta(hours=hour)).decode()

            cells = [
                map(time, (cells // HOUR).tolist())
                if name == "at" or name.endswith("_at")
                else map(str, cells.tolist())
                for name, cells in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
            ]
            rows = ["\0".join(row).encode() for row in zip(*cells, strict=True)]
            dialect.append_rows(conn, table, list(columns), rows)

    def order(self, who, at):
        ids = self.orders + 1 + np.arange(len(who))
        self.orders += len(who)
        value = self.rng.lognormal(3.8, 0.6, len(who)).round(2)
        same = {"is_refund": 0, "source": "API", "refunded": 0, "currency": "EUR"}
        self.append(
            "orders", id=ids, reference=ids, contact_id=who, value=value, occurred_at=at, **same
        )

    def send(self, number, at, size):
        rng, topic = self.rng, TOPICS[number % len(TOPICS)]
        who, place = 1 + rng.choice(self.people, size, replace=False), np.arange(size)
        is_filtered = (who % 10 < 4) & (at > 0.93 * self.span)
        rates = 0.05 * rng.lognormal(0, 0.12) * rng.lognormal(0, 0.12, 2)
        luck = rng.random(size) / np.where(is_filtered, 0.25, 1)
        arm, wave = place % 2, (place < size // 4).astype(int)
        tested = [(luck < rates[each])[(wave == 1) & (arm == each)] for each in (0, 1)]
        decision = _decide([Sample.of_rate(len(t), int(t.sum())) for t in tested], size)
        arm[wave == 0] = decision.winner
        moment = self.start + timedelta(hours=at // HOUR)
        times = dict.fromkeys(("launched_at", "started_at", "decided_at", "finished_at"), moment)
        with self.service.db.write() as conn:
            facts = {"state": "done", "population": size, "decision": decision.model_dump()}
            facts["plan"] = _plan(size).model_dump()
            id_ = add_campaign(conn, name=f"{topic}, {moment:%B}", **facts, **times).id
            subjects = (topic, f"{topic}: free delivery until Sunday")
            ids = np.array([add_variant(conn, id_, n, subject=subjects[n]).id for n in (0, 1)])
            winner = int(ids[decision.winner])
            conn.execute(update(campaigns).where(campaigns.c.id == id_).values(winner_id=winner))
        own = self.deliveries + 1 + place
        self.deliveries += size
        shared = {"contact_id": who, "wave": wave, "variant_id": ids[arm]}
        fate = rng.choice(4, size, p=[0.9925, 0.004, 0.003, 0.0005])
        for kind, feedback in enumerate(
            ({}, {"bounce": "hard"}, {"unsubscribed_at": at}, {"complained_at": at})
        ):
            rows = {
                k: v[fate == kind] for k, v in (shared | {"id": own, "position": place}).items()
            }
            self.append("deliveries", campaign_id=id_, state="sent", sent_at=at, **rows, **feedback)
        clicked = luck < rates[arm]
        rows = {name: cells[clicked] for name, cells in (shared | {"delivery_id": own}).items()}
        self.append("responses", campaign_id=id_, kind="click", was_sent=1, at=at, **rows)
        buyers = who[clicked & (rng.random(size) < 0.12)]
        self.order(buyers, at + HOUR * rng.integers(1, 24, len(buyers)))


def _plan(size):
    return FrozenPlan(population=size, arms=[PRIOR] * 2, sizes=[size // 8] * 2, basis="")


def _decide(samples, size):
    arms = [updated(PRIOR, sample) for sample in samples]
    winner, roll = int(arms[1].mean > arms[0].mean), size - size // 4
    gain = roll * abs(arms[0].mean - arms[1].mean) / 2
    margin = roll * float(np.hypot(arms[0].sd, arms[1].sd))
    standings = [
        Standing(arm.mean, arm.mean - 2 * arm.sd, arm.mean + 2 * arm.sd, arm.mean, float(best), 0)
        for arm, best in zip(arms, BestArm(arms).chances(), strict=True)
    ]
    return Decision(
        winner=winner,
        tied=False,
        chosen_by=None,
        samples=[samples],
        standings=standings,
        gain=Estimate(gain, gain - margin, gain + margin),
        roll_size=roll,
    )


def fill(service, *, people, mailings, recipients, orders):
    shop = ShopYear(service, people)
    for number, at in enumerate(np.linspace(0, shop.span - 48 * HOUR, mailings)):
        shop.send(number, at, int(recipients * (0.7 + 0.3 * at / shop.span)))
    while (rest := min(orders - shop.orders, 100_000)) > 0:
        shop.order(1 + shop.rng.integers(people, size=rest), shop.span * shop.rng.random(rest))
    with service.db.write() as conn:
        conn.execute(insert(order_currencies).values(code="EUR", orders=shop.orders))
    return shop
