import random
from datetime import time, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.delivery.local_time import next_time, parse_zone, quiet_span
from tests.support.local_time import utc


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("Europe/Paris", 60),
        (" america/new_york ", -300),
        ("UTC", 0),
        ("Etc/GMT+5", -300),
        ("+05:30", 330),
        ("+0545", 345),
        ("-3:30", -210),
        ("−8", -480),
        ("UTC+14", 840),
        ("GMT -05:00", -300),
    ],
)
def test_names_and_offsets_are_read(text, minutes):
    assert utc("01-15 12:00").astimezone(parse_zone(text)).utcoffset() == timedelta(minutes=minutes)


@pytest.mark.parametrize(
    "text",
    ["", "Paris", "Europe", "PST", "IST", "2", "+5.5", "+15", "-13", "+05:60", "localtime", "a\0"],
)
def test_nothing_else_is_guessed(text):
    assert parse_zone(text) is None


@pytest.mark.parametrize(
    ("zone", "hour", "since", "expected"),
    [
        # Paris skips from 02:00 to 03:00 on 28 March, and repeats that hour on 31 October.
        ("Europe/Paris", "09:00", "03-27 08:01", "03-28 07:00"),
        ("Europe/Paris", "02:30", "03-27 12:00", "03-28 01:30"),
        ("Europe/Paris", "02:30", "10-30 12:00", "10-31 00:30"),
        ("Europe/Paris", "02:30", "10-31 00:31", "11-01 01:30"),
        # Its clocks go from +10:30 to +11 on 3 October.
        ("Australia/Lord_Howe", "09:00", "10-01 23:00", "10-02 22:00"),
        ("Asia/Kathmandu", "09:00", "06-01 03:15", "06-01 03:15"),
        # +14 and -11, on either side of the date line.
        ("Pacific/Kiritimati", "09:00", "06-01 12:00", "06-01 19:00"),
        ("Pacific/Pago_Pago", "09:00", "06-01 12:00", "06-01 20:00"),
    ],
)
def test_the_next_time_of_day(zone, hour, since, expected):
    assert next_time(time.fromisoformat(hour), ZoneInfo(zone), utc(since)) == utc(expected)


def test_no_moment_that_the_wall_clock_calls_quiet_is_allowed():
    draw = random.Random(1)
    changes = {
        "Europe/Paris": ("03-28 01:00", "10-31 01:00"),
        "America/St_Johns": ("03-14 05:30", "11-07 04:30"),
        "America/Santiago": ("04-04 03:00", "09-05 04:00"),
        "Australia/Lord_Howe": ("04-03 15:00", "10-02 15:30"),
    }
    for _ in range(4000):
        name = draw.choice(list(changes))
        zone, change = ZoneInfo(name), utc(draw.choice(changes[name]))
        start, end = (time(*divmod(30 * (n % 48), 60)) for n in draw.sample(range(-6, 9), 2))
        moment = change + timedelta(minutes=draw.randrange(-200, 200))
        wall = moment.astimezone(zone).time()
        is_quiet = start <= wall < end if start < end else not end <= wall < start
        since, until = quiet_span(start, end, zone, moment)
        assert until > moment
        if is_quiet:
            assert since <= moment
        elif abs(moment - change) > timedelta(hours=1):
            assert since > moment
