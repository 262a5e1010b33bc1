from io import BytesIO

from app.web.pages import history
from tests.stats.histories import CLEAR_WINNERS
from tests.support.web import check_page, signed_in


def upload(client, data, name="history.csv"):
    form = {"file": (BytesIO(data), name)}
    return client.post("/planner/replay", data=form, follow_redirects=True)


def test_a_user_replays_a_file_after_a_bad_one(admin_page, site):
    def submit(data):
        file = {"name": "<b>history.csv", "mimeType": "text/csv", "buffer": data}
        admin_page.get_by_label("History file").set_input_files(file)
        admin_page.get_by_role("button", name="Replay").click(timeout=90_000)

    admin_page.goto(f"{site}/planner/replay")
    submit(b"email\nann@example.com\n")
    admin_page.get_by_text("The file has no column named test").wait_for()
    assert "422" in admin_page.errors.pop()
    check_page(admin_page, "replay-error")
    submit(CLEAR_WINNERS)
    admin_page.get_by_text("<b>history.csv: Replayed 8 tests").wait_for()
    assert "Earns less" in admin_page.get_by_role("row", name="Fixed 50%").inner_text()
    check_page(admin_page, "replay")


def test_a_missing_file_is_asked_for(client):
    response = client.post("/planner/replay")
    assert 400 <= response.status_code < 500
    assert "Choose a history file." in response.text


def test_a_file_that_takes_too_long_is_sent_to_the_command(client, monkeypatch):
    monkeypatch.setattr(history, "TIME_LIMIT", 0)
    assert "which has no time limit" in upload(client, CLEAR_WINNERS).text


def test_replays_run_one_at_a_time(client):
    with history._running:
        assert "Another replay is running" in upload(client, CLEAR_WINNERS).text


def test_a_viewer_cannot_start_one(app):
    assert upload(signed_in(app, "viewer"), CLEAR_WINNERS).status_code == 403


def test_a_replay_takes_a_number_of_variants(client):
    form = {"file": (BytesIO(CLEAR_WINNERS), "history.csv"), "variants": "3"}
    assert "A test needs 3 to 20 variants" in client.post("/planner/replay", data=form).text
