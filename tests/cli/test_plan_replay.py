import json

import pytest
from click.testing import CliRunner

from app.cli.main import main
from tests.stats.histories import CLEAR_WINNERS


@pytest.fixture
def run(tmp_path):
    def replay(data, *options):
        (tmp_path / "history.csv").write_bytes(data)
        return CliRunner().invoke(main, ["replay", str(tmp_path / "history.csv"), *options])

    return replay


def test_json_holds_each_policys_lift_and_error(run):
    found = json.loads(run(CLEAR_WINNERS, "--json").stdout)
    policies = ["test_and_roll", "waves_2", "waves_3", "fixed_10", "fixed_20", "fixed_50"]
    policies += ["default", "halving"]
    assert list(found["lift_percent"]) == list(found["standard_error"]) == policies
    assert found["lift_percent"]["fixed_50"] == pytest.approx(100 * 0.01 / 0.035 / 2, abs=2)


def test_the_table_says_what_was_left_out(run):
    output = run(CLEAR_WINNERS + b"\nsingle,A,900,12", "--draws", "3").stdout
    assert "Replayed 8 tests, 3 times each." in output
    assert "Left out 1." in output
    assert "Three waves" in output


def test_a_bad_file_gets_its_cause(run):
    result = run(b"test,arm,recipients,responses\n1,A,10,11\n")
    assert result.exit_code == 1
    assert "Line 2: responses (11) is more than recipients (10)." in result.stderr


def test_with_hours_late_responses_cost_every_policy_some_lift(run):
    options = ("--json", "--draws", "200")
    at_once = json.loads(run(CLEAR_WINNERS, *options).stdout)["lift_percent"]
    late = json.loads(run(CLEAR_WINNERS, *options, "--hours", "0.1").stdout)["lift_percent"]
    assert all(late[policy] < at_once[policy] for policy in at_once)


@pytest.mark.parametrize("hours", ["0", "nan", "1e9"])
def test_hours_out_of_range_are_refused(run, hours):
    assert "Give a time from 0.01 to 2,160 hours" in run(CLEAR_WINNERS, "--hours", hours).stderr


def test_amounts_replay_with_late_responses_and_no_history(run):
    rows = [f"{test},{arm},20000,{mean},5" for test in "123" for arm, mean in ("A1", "B2")]
    data = "\n".join(["test,arm,recipients,mean,sd", *rows]).encode()
    found = json.loads(run(data, "--json", "--hours", "4", "--no-history").stdout)["lift_percent"]
    assert found["fixed_20"] == pytest.approx(100 / 3 * 0.8, abs=1)
    assert found["default"] > found["fixed_20"]


def four_arms(rates):
    rows = [f"{t},{a},20000,{20000 * r:.0f}" for t in range(6) for a, r in enumerate(rates)]
    return "\n".join(["test,arm,recipients,responses", *rows, "p,A,900,9", "p,B,900,9"]).encode()


@pytest.mark.parametrize("rates", [(0.1, 0.02, 0.02, 0.02), (0.02, 0.02, 0.02, 0.1)])
def test_variants_are_drawn_blind_to_the_results_and_the_files_order(run, rates):
    found = json.loads(run(four_arms(rates), "--json", "--variants", "3", "--draws", "150").stdout)
    assert (found["tests"], found["left_out"], found["variants"]) == (6, 1, 3)
    # The winner is among three of four 3/4 of the time, and among two half of the time.
    of_three, of_two = 3 / 4 * 0.08 * 2 / 3, 1 / 2 * 0.08 / 2
    lifts = found["lift_percent"]
    assert lifts["fixed_20"] == pytest.approx(100 * 0.8 * of_three / 0.04, rel=0.06)
    assert lifts["fixed_20_of_two"] == pytest.approx(100 * 0.8 * of_two / 0.04, rel=0.1)
    assert found["multiple"] == pytest.approx(lifts["default"] / lifts["fixed_20_of_two"], abs=1e-3)


def test_equal_variants_give_no_multiple(run):
    found = json.loads(run(four_arms([0.02] * 4), "--json", "-k", "4", "--draws", "20").stdout)
    assert found["multiple"] is None


@pytest.mark.parametrize(
    ("count", "cause"), [("1", "Give from 2 to 20 variants"), ("5", "needs 5 to 20 variants")]
)
def test_an_impossible_number_of_variants_is_refused(run, count, cause):
    assert cause in run(four_arms([0.02] * 4), "--variants", count).stderr
