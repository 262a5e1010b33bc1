"""The bulk of an installation's rows, each kind written by one statement."""

from datetime import timedelta

from sqlalchemy import bindparam, insert, select, text

from app.audience.standing_cache import address_hash
from app.clock import now
from app.db.schema import UtcTime
from app.db.tables.audience import contacts, lists, suppressions

DAY = 86400
YEAR = 364 * DAY
# Of each list but the first, which holds everyone.
LIST_SIZE = 5000
# In 10,000 messages.
RATES = {"open": 3000, "click": 250, "bounce": 40, "unsubscribe": 20, "failure": 10}


def address(contact_id):
    return f"reader{contact_id}@{'gmail.com' if contact_id % 5 < 2 else 'example.com'}"


def draw(number, salt, below):
    """SQL for a number that looks random, and is the same on both databases."""
    point = f"(CAST({number} AS BIGINT) + {100_003 * salt})"
    return f"({point} * {point} % 2147483647 * 48271 % 2147483647 % {below})"


def numbers(count):
    start = "WITH RECURSIVE numbers(n) AS (SELECT CAST(1 AS BIGINT)"
    return f"{start} UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})"


class Rows:
    def __init__(self, service, people):
        self.service, self.people = service, people
        # A list has every so-manieth contact.
        self.stride = max(people // LIST_SIZE, 2)

    def run(self, *statements, **times):
        with self.service.db.write() as conn:
            if self.service.db.is_sqlite:
                conn.exec_driver_sql("PRAGMA cache_size = -1000000")
            for sql in statements:
                given = [bindparam(k, at, UtcTime) for k, at in times.items() if f":{k}" in sql]
                conn.execute(text(sql).bindparams(*given))

    def time(self, seconds):
        """SQL for the time so many seconds from now."""
        epoch = f"{int(now().timestamp())} + {seconds}"
        if self.service.db.is_sqlite:
            return f"datetime({epoch}, 'unixepoch') || '.000000'"
        return f"to_timestamp({epoch})"

    def json(self, sql):
        return sql if self.service.db.is_sqlite else f"CAST({sql} AS JSON)"

    def add_contacts(self):
        """They joined over two years. 3% have unsubscribed, and 1% have bounced."""
        email = "'reader' || n || CASE WHEN n % 5 < 2 THEN '@gmail.com' ELSE '@example.com' END"
        fields = """CASE WHEN n % 7 = 0 THEN '{"city": "Gent", "zone": "Europe/Brussels"}'
            ELSE '{"city": "Leeds"}' END"""
        fate, joined = draw("n", 1, 100), self.time(f"{2 * YEAR} * n / {self.people} - {2 * YEAR}")
        facts = "INSERT INTO consent_log (email_key, kind, actor, source, at, recorded_at, list_id)"
        self.run(
            f"""INSERT INTO contacts (email, email_key, first_name, fields, status, created_at)
            {numbers(self.people)} SELECT {email}, {email}, 'Kim', {self.json(fields)},
                CASE WHEN {fate} < 3 THEN 'unsubscribed' WHEN {fate} = 3 THEN 'bounced'
                ELSE 'subscribed' END, {joined} FROM numbers""",
            f"""{facts} SELECT email_key, 'confirmed', 'person', '', created_at, created_at, 1
            FROM contacts WHERE id % 4 = 0 AND status = 'subscribed'""",
            f"""{facts} SELECT email_key, status,
                CASE status WHEN 'bounced' THEN 'relay' ELSE 'person' END, '',
                created_at, created_at, NULL FROM contacts WHERE status <> 'subscribed'""",
        )
        blocked = select(*contacts.c["email_key", "status", "created_at"])
        with self.service.db.write() as conn:
            rows = [
                {"hash": address_hash(key), "email": key, "reason": status, "created_at": at}
                for key, status, at in conn.execute(
                    blocked.where(contacts.c.status != "subscribed")
                )
            ]
            conn.execute(insert(suppressions), rows)

    def add_lists(self, count):
        names = ["Everyone", *(f"Topic {number}" for number in range(2, count + 1))]
        fields = ["city", "zone"]
        with self.service.db.write() as conn:
            conn.execute(insert(lists), [{"name": n, "field_names": fields} for n in names])
        members = "INSERT INTO memberships (list_id, contact_id)"
        self.run(
            f"{members} SELECT 1, id FROM contacts",
            *(
                f"""{members} SELECT {each}, (id - 1) * {self.stride} + {each % self.stride} + 1
                FROM contacts WHERE id <= {self.people // self.stride}"""
                for each in range(2, count + 1)
            ),
        )

    def add_orders(self, count):
        """Evenly over a year. One in ten is in a second currency."""
        shared = "reference, is_refund, source, email_key, value, refunded, currency, products"
        self.run(
            f"""INSERT INTO orders ({shared}, occurred_at, contact_id) {numbers(count)}
            SELECT 'o' || n, false, 'API', email_key, 5 + {draw("n", 3, 19700)} / 100.0, 0,
                CASE WHEN n % 10 = 0 THEN 'USD' ELSE 'EUR' END, 'green tea no. ' || (n % 50),
                {self.time(f"{YEAR} * n / {count} - {YEAR}")}, id
            FROM numbers JOIN contacts ON id = 1 + {draw("n", 2, self.people)} ORDER BY n""",
            f"""INSERT INTO order_facts ({shared}, occurred_at, dated_at, nth, state)
            SELECT {shared}, occurred_at, occurred_at, 1, 'valid' FROM orders""",
            """INSERT INTO order_currencies (code, orders, total)
            SELECT currency, count(*), CAST(sum(value) AS TEXT) FROM orders GROUP BY currency""",
        )

    def send(self, campaign, first, end, salt):
        """As if these positions had been sent just now."""
        luck, times = draw("position", salt + 1, 10_000), {"at": now()}
        failed = f"{luck} < {RATES['failure']}"
        self.run(
            f"""UPDATE deliveries SET variant_id = coalesce(variant_id, {campaign.winner_id or 0}),
                state = CASE WHEN {failed} THEN 'failed' ELSE 'sent' END,
                sent_at = CASE WHEN NOT {failed} THEN :at END,
                failed_at = CASE WHEN {failed} THEN :at END,
                bounce = CASE WHEN {luck} >= {10_000 - RATES["bounce"]} THEN 'hard' END,
                unsubscribed_at = CASE WHEN {luck} / {RATES["unsubscribe"]} = 100 THEN :at END
            WHERE campaign_id = {campaign.id} AND state = 'pending'
                AND position >= {first} AND position < {end}""",
            **times,
        )
        self.respond(f"campaign_id = {campaign.id} AND position >= {first}", salt)

    def respond(self, which, salt):
        """Opens, clicks and bounces of the deliveries that `which` selects."""
        theirs = f"FROM deliveries WHERE {which} AND state = 'sent'"
        self.run(
            *(
                f"""INSERT INTO responses
                    (delivery_id, kind, campaign_id, wave, variant_id, at, was_sent, contact_id)
                SELECT id, '{kind}', campaign_id, wave, variant_id, sent_at, true, contact_id
                {theirs} AND {draw("position", salt, 10_000)} < {RATES[kind]}"""
                for kind in ("open", "click")
            ),
            f"""INSERT INTO bounces
                (delivery_id, contact_id, cause, source, received_at, campaign_id)
            SELECT id, contact_id, 'no_address', 'api', sent_at, campaign_id
            {theirs} AND bounce IS NOT NULL""",
        )

    def tally(self):
        self.run(
            """INSERT INTO response_tallies
                (campaign_id, variant_id, kind, verdict, link, requests, messages)
            SELECT campaign_id, variant_id, kind, 'person', 0, count(*), count(*)
            FROM responses GROUP BY campaign_id, kind, variant_id""",
            """INSERT INTO response_events (delivery_id, kind, link, at, agent, verdict, is_surplus)
            SELECT delivery_id, kind, 0, at, 'Mozilla/5.0', 'person', false
            FROM responses WHERE at > :since""",
            since=now() - timedelta(days=30),
        )

    def vacuum(self):
        """What PostgreSQL's autovacuum would have done by now."""
        if not self.service.db.is_sqlite:
            with self.service.db.read() as conn:
                conn.execution_options(isolation_level="AUTOCOMMIT").execute(text("VACUUM ANALYZE"))
