"""The advice, against the closed form for K arms with one normal prior."""

import math
from datetime import timedelta

import pytest

from app.campaigns.channels import channel_of
from app.campaigns.draft import plan as planning
from app.campaigns.draft.advice import Advice
from tests.support.campaigns import draft_of, variant

# The expected maximum of K standard normals.
MAXIMUM = {1: 0, 2: 0.5642, 3: 0.8463, 4: 1.0294, 5: 1.163, 6: 1.2672, 7: 1.3522, 8: 1.4236}
HOUR = 3600
# GetResponse's, with 4 hours interpolated in the log of time.
CLICKS_SEEN = {HOUR: 0.336, 4 * HOUR: 0.555, 24 * HOUR: 0.81}
HOLDOUT = {"name": "None", "holdout": True}


def closed_form(population, count, sd, noise):
    r = (noise / sd) ** 2
    size = math.sqrt(population * r / (2 * count) + (0.75 * r) ** 2) - 0.75 * r
    return (population - count * size) * MAXIMUM[count] * sd**2 / math.sqrt(sd**2 + noise**2 / size)


def eventual_gain(population, count, rate, seen=1):
    mean = rate * seen
    return closed_form(population, count, mean / 10, math.sqrt(mean * (1 - mean))) / seen


def plain(count, **values):
    return [variant(name, **{"prior": None} | values) for name in "ABCDEFGH"[:count]]


@pytest.fixture
def advise(sqlite_service):
    with sqlite_service.db.read() as conn:

        def of(size, variants=2, **values):
            variants = plain(variants) if isinstance(variants, int) else variants
            draft = draft_of(1, variants=variants, **values)
            plan = channel_of(draft).plan(sqlite_service, conn, draft, size)
            return Advice(sqlite_service, conn, draft, size, plan)

        yield of


@pytest.mark.parametrize("population", [15_000, 300_000])
def test_a_fixed_windows_gains_are_the_closed_forms(advise, population):
    advice = advise(population, window_seconds=4 * HOUR)
    for count in (2, 3, 8):
        expected = eventual_gain(population, count, 0.025, CLICKS_SEEN[4 * HOUR])
        # The skew of a rate's prior adds a little, and more among many.
        assert advice.with_variants(count).gain == pytest.approx(expected, rel=0.008 * count)
    for seconds, seen in CLICKS_SEEN.items():
        expected = eventual_gain(population, 2, 0.025, seen)
        assert advice.by_time[seconds].gain == pytest.approx(expected, rel=0.01)
        assert advice.by_time[seconds].lift == pytest.approx(
            expected / population / 0.025, rel=0.01
        )


def test_typed_priors_give_the_closed_form_and_nothing_on_other_times(advise):
    prior = {"mean": 10.36044, "sd": 4.39646, "response_sd": 103.768}
    advice = advise(1_000_000, plain(2, prior=prior), metric="revenue", window_seconds=HOUR)
    assert advice.outlook.gain == pytest.approx(12_727_185 - 10_360_440, rel=1e-5)
    assert advice.one_more.gain == pytest.approx(closed_form(1e6, 3, 4.39646, 103.768), rel=1e-4)
    assert advice.by_time == {}


@pytest.mark.parametrize(
    ("values", "rate"),
    [
        ({"channel": "web", "expected_recipients": 50_000}, 0.025),
        ({"channel": "file", "typical": 0.03}, 0.03),
    ],
)
def test_other_channels_see_the_whole_response(advise, values, rate):
    advice = advise(50_000, **values)
    assert advice.one_more.gain == pytest.approx(eventual_gain(50_000, 3, rate), rel=0.02)
    assert (advice.outlook.unit, advice.by_time) == ("orders", {})


def test_an_ongoing_campaign_is_advised_for_those_who_are_expected(advise):
    advice = advise(3, trigger={"on": "join"}, expected_recipients=40_000)
    assert advice.one_more.gain == pytest.approx(eventual_gain(40_000, 3, 0.025, 0.81), rel=0.02)
    assert advice.by_time == {}


def test_waves_gain_a_little_more_than_one_test_and_more_with_each_variant(advise):
    advice = advise(50_000)
    gains = [advice.with_variants(count).gain for count in range(2, 7)]
    assert gains == sorted(gains)
    for count, gain in enumerate(gains, 2):
        assert 1.02 < gain / eventual_gain(50_000, count, 0.025, CLICKS_SEEN[4 * HOUR]) < 1.3


@pytest.mark.parametrize("population", [2000, 12_000, 22_000, 1_000_000])
def test_variants_pay_while_each_adds_a_response(advise, population):
    gains = {k: eventual_gain(population, k, 0.025, CLICKS_SEEN[4 * HOUR]) for k in MAXIMUM}
    paying = max(k for k in MAXIMUM if k == 1 or gains[k] - gains[k - 1] >= 1)
    assert advise(population, 1, window_seconds=4 * HOUR).variants_that_pay == paying


def test_a_price_changes_the_unit_but_not_how_many_pay(advise):
    free, priced = (advise(30_000, plain(2, value=each), window_seconds=HOUR) for each in (1, 40))
    assert priced.outlook.gain == pytest.approx(40 * free.outlook.gain, rel=1e-3)
    assert (priced.outlook.unit, priced.variants_that_pay) == ("profit", free.variants_that_pay)


def test_a_holdout_is_no_part_of_the_baseline_and_its_orders_are_counted_once(advise, monkeypatch):
    counted = []
    anyway = 0.0005 / timedelta(days=3).total_seconds()
    monkeypatch.setattr(planning, "orders_a_second", lambda *_: counted.append(1) or anyway)
    advice = advise(200_000, [*plain(2), HOLDOUT], metric="conversion")
    one_more = advice.one_more
    assert len(counted) == 1
    taken = advise(200_000, [*plain(2), HOLDOUT, *plain(3)[2:]], metric="conversion")
    assert one_more == taken.outlook
    # Against a third of the people held out, the lift would be over 25%.
    assert advice.outlook.lift < one_more.lift < 0.12


def test_one_more_of_a_hopeless_variant_adds_nothing(advise):
    strong, weak = ({"mean": mean, "sd": 0.001} for mean in (0.03, 0.01))
    advice = advise(
        100_000, [variant("A", prior=strong), variant("B", prior=weak)], window_seconds=60
    )
    assert advice.one_more.gain == pytest.approx(0, abs=0.01)
    assert advice.variants_that_pay == 2


def test_there_is_no_figure_for_a_variant_that_does_not_fit(advise):
    assert advise(10_000, 8).one_more is None
    assert advise(2, 2).one_more is None
    assert advise(100, 2, test_size=40).variants_that_pay == 2


def test_each_remedy_is_the_gain_of_the_changed_draft(advise):
    small = advise(2000)
    day = {"decide_within_seconds": 24 * HOUR}
    assert {each.change: each.gain for each in small.remedies} == {
        "variants": advise(2000, 4).outlook.gain,
        "seconds": advise(2000, **day).outlook.gain,
        "difference": advise(2000, difference="large").outlook.gain,
        "together": advise(2000, 4, difference="large", **day).outlook.gain,
        "population": advise(20_000).outlook.gain,
    }
    assert (small.has_little_to_gain, advise(20_000).has_little_to_gain) == (True, False)


def test_a_size_that_wastes_a_large_audience_is_named_first(advise):
    first = advise(50_000, window_seconds=HOUR, test_size=10).remedies[0]
    best = advise(50_000, window_seconds=HOUR).outlook
    assert (first.change, first.gain) == ("test_size", best.gain)


def test_advice_that_is_already_taken_is_not_repeated(advise):
    advice = advise(5000, 4, metric="conversion", difference="large")
    assert [each.change for each in advice.remedies] == ["metric", "population"]
    assert advice.remedies[0].unit == "clicks"
