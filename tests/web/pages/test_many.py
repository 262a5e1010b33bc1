"""The pages and API calls that list things, when there are many."""

import re

from sqlalchemy import insert, update

from app.audience.lists import MemberCounts, count_members_of
from app.campaigns.draft.drafts import create_campaign
from app.clock import now
from app.db.tables.audience import contacts, lists, memberships
from app.db.tables.signups import list_opt_outs
from tests.support.campaigns import draft_of
from tests.support.queries import count_queries
from tests.support.rows import add_campaign, add_variant
from tests.web.editor.forms import Editing


def add_lists(service, numbers):
    with service.db.write() as conn:
        conn.execute(insert(lists), [{"name": f"Überall {number}"} for number in numbers])


def add_running(conn):
    """An ongoing campaign whose test has been decided."""
    decision = {"winner": 0, "tied": False, "chosen_by": None, "standings": [], "roll_size": 900}
    decision |= {"gain": {"mean": 9, "low": 1, "high": 17}, "samples": []}
    values = {"trigger": {"on": "join"}, "decision": decision, "winner_id": 1, "enrolled": 0}
    campaign = add_campaign(conn, state="rolling", launched_at=now(), **values)
    for position in range(2):
        add_variant(conn, campaign.id, position)


def numbers_in(response, before=">"):
    return [int(each) for each in re.findall(rf"{before}Überall (\d+)", response.text)]


def test_lists_are_counted_together_whatever_their_size(service):
    add_lists(service, range(1, 5))
    members = {1: range(1, 31), 2: range(4, 9), 3: range(20, 25), 4: ()}
    blocked, lapsed = set(range(3, 31, 3)), {1: {1, 3}, 2: {5, 9, 10}}
    people = [
        {"email": f"{n}@x.org", "email_key": f"{n}@x.org", "status": "subscribed"}
        for n in range(1, 31)
    ]
    with service.db.write() as conn:
        conn.execute(insert(contacts), people)
        conn.execute(update(contacts).where(contacts.c.id.in_(blocked)).values(status="bounced"))
        rows = [{"list_id": id_, "contact_id": n} for id_, own in members.items() for n in own]
        conn.execute(insert(memberships), rows)
        rows = [{"list_id": i, "email_key": f"{n}@x.org"} for i, own in lapsed.items() for n in own]
        conn.execute(insert(list_opt_outs).values(is_final=False), rows)
        assert count_members_of(conn, list(members)) == {
            id_: MemberCounts(len(own), len(set(own) - blocked - lapsed.get(id_, set())))
            for id_, own in members.items()
        }


def test_lists_are_paged_and_searched(client, api, service):
    add_lists(service, range(1, 26))
    assert numbers_in(client.get("/lists")) == list(range(25, 5, -1))
    assert 'href="/lists?before_id=6"' in client.get("/lists").text
    assert numbers_in(client.get("/lists?before_id=6")) == [5, 4, 3, 2, 1]
    assert numbers_in(client.get("/lists?search=5+ÜBER")) == [25, 15, 5]
    assert "No list matches" in client.get("/lists?search=%25").text

    def ids(query):
        return [each["id"] for each in api.get(f"/api/v1/lists{query}").json["lists"]]

    assert ids("") == list(range(25, 0, -1))
    assert ids("?search=2&before_id=21&limit=2") == [20, 12]
    assert api.get("/api/v1/lists?limit=0").status_code == 422


def test_chosen_lists_stay_in_the_audience_whatever_is_searched_for(client, service):
    add_lists(service, range(1, 26))
    editing = Editing(client, create_campaign(service, draft_of(2, excluded_list_ids=[3]), by="A"))
    assert numbers_in(editing.open("audience")) == [*range(25, 13, -1), 2]
    page = editing.post("audience", {"find_list": "7", "find_excluded": "9"})
    assert (numbers_in(page), numbers_in(page, "Not ")) == ([17, 7, 2], [19, 9, 3])
    editing.post("audience", page=page)
    draft = editing.campaign.draft
    assert (draft.list_ids, draft.excluded_list_ids) == ([2], [3])


def test_a_list_is_offered_though_many_newer_names_contain_its_own(client, service):
    add_lists(service, [1, *range(100, 120)])
    editing = Editing(client, create_campaign(service, draft_of(2), by="A"))
    assert 1 in numbers_in(editing.post("audience", {"find_list": "überall 1"}))


def test_more_lists_and_series_take_no_more_queries(client, api, service):
    add_lists(service, range(1, 4))
    draft_id = create_campaign(service, draft_of(1), by="A")
    paths = ["/", "/lists", "/campaigns", f"/campaigns/{draft_id}/edit/audience"]
    paths += ["/api/v1/overview", "/api/v1/lists", "/api/v1/campaigns"]

    def queries():
        def get(path):
            assert client.get(path).status_code == 200

        with service.db.write() as conn:
            for _ in range(13):
                add_running(conn)
        get("/")
        return {path: count_queries(lambda path=path: get(path)) for path in paths}

    before = queries()
    add_lists(service, range(4, 30))
    assert queries() == before
    assert "See all 26" in client.get("/").text
