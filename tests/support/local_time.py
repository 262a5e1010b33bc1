"""Campaigns whose readers live in several time zones, on a clock that the test sets."""

from collections import Counter
from datetime import UTC, datetime

import pytest

from app.audience.contacts import NewContact, add_contact
from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run.launch import launch
from app.clock import now
from app.delivery.progress import count_states
from app.reports.waiting import waiting_of
from tests.support.campaigns import draft_of, variant
from tests.support.lists import imported_list
from tests.support.ongoing import Ongoing

ZONES = {"tokyo": "Asia/Tokyo", "paris": "Europe/Paris", "york": "America/New_York"}
NIGHT = {"start": "22:00", "end": "07:00"}
ONE = [variant("A")]


def utc(text):
    """Such as "06-01 12:00", in 2027."""
    return datetime.fromisoformat(f"2027-{text}").replace(tzinfo=UTC)


def zoned_csv(zones=ZONES, each=1):
    rows = (f"{name}.{n}@example.com,{zone}\n" for name, zone in zones.items() for n in range(each))
    return "email,zone\n" + "".join(rows)


def places(mail):
    return Counter(message.recipient.partition(".")[0] for message in mail)


class World(Ongoing):
    def set_clock(self, moment):
        self.let_pass(seconds=(utc(moment) - now()).total_seconds())

    def start(self, moment, zones=ZONES, each=1, **values):
        """Launches then, and returns the mail that goes out at once."""
        self.set_clock(moment)
        self.list_id = imported_list(self.service, zoned_csv(zones, each))
        draft = draft_of(self.list_id, **{"time_zone_field": "zone"} | values)
        self.id = create_campaign(self.service, draft, by="Owner")
        launch(self.service, self.id, by="Owner", seed=1)
        return self.at()

    def arrive(self, zones=ZONES, **fields):
        with self.service.db.write() as conn:
            for name, zone in zones.items():
                new = NewContact(email=f"{name}.0@example.com", fields={"zone": zone} | fields)
                add_contact(conn, self.list_id, new)

    def at(self, moment=None):
        """Moves the clock on, and returns the mail that readers then get."""
        if moment:
            self.set_clock(moment)
        earlier = len(self.mail())
        jobs = (
            "enrol",
            "advance",
            "follow",
            "search_dates",
            "admit",
            "watch_ongoing",
            "time_deliveries",
        )
        for _ in range(2):
            self.tick(*jobs, "fail_stale_retries", "send", "send_to_sandbox")
        self.check_counts()
        return self.mail()[earlier:]

    def check_counts(self):
        """Against the rows themselves."""
        rows = self.deliveries
        times = (row.due_at for row in rows if row.state == "pending" and row.due_at)
        later = Counter(at for at in times if at > now())
        with self.service.db.read() as conn:
            assert count_states(conn, self.id) == Counter(row.state for row in rows)
            found = waiting_of(conn, self.campaign)
        assert {turn.at: turn.people for turn in (found.turns if found else [])} == later

    @property
    def waiting(self):
        with self.service.db.read() as conn:
            found = waiting_of(conn, self.campaign)
        return [(f"{turn.at:%m-%d %H:%M}", turn.people) for turn in found.turns] if found else []


@pytest.fixture
def world(request, smtp, let_pass):
    name = "service" if "service" in request.fixturenames else "sqlite_service"
    return World(request.getfixturevalue(name), smtp, let_pass)
