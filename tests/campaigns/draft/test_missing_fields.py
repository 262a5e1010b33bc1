import pytest

from app.campaigns.draft.drafts import create_campaign
from app.campaigns.run.corrections import Correction, check_correction
from app.web.editor import audience
from tests.campaigns.draft.test_message_checks import checks
from tests.campaigns.run.test_corrections import post
from tests.support.campaigns import draft_of, variant
from tests.support.lists import imported_list
from tests.support.visual import document, text
from tests.web.editor.forms import Editing, text_of

PEOPLE = "email,code,tier\na@x.com,A1,vip\nb@x.com,,vip\nc@x.com,,new\nd@x.com,,\ne@x.com,E5,\n"


def create(rehearsal, body="Your code: {{ code }}.", format="html", **values):
    list_id = imported_list(rehearsal.service, PEOPLE)
    draft = draft_of(list_id, variants=[variant("A", body=body, format=format)], **values)
    rehearsal.id = create_campaign(rehearsal.service, draft, by="Owner")


def counts(api, rehearsal):
    return {each["name"]: each["people"] for each in checks(api, rehearsal)["missing_fields"]}


def codes(api, rehearsal):
    assert post(api, rehearsal, "launch").status_code == 200
    rehearsal.run_until("done")
    return sorted(mail.html.partition(": ")[2].partition(".")[0] for mail in rehearsal.mail())


def test_only_fields_that_would_leave_a_blank_are_counted(rehearsal, api):
    body = "{{ code }} {{ tier | default: 'x' }} {% if tier %}{{ tier }}{% endif %} {{ email }}"
    create(rehearsal, body + " {{ surname }}")
    assert counts(api, rehearsal) == {"code": 3, "surname": 5}
    assert "“code” is empty for 3 recipients" in str(checks(api, rehearsal)["warnings"])


def test_a_field_is_missing_only_for_those_who_see_its_block(service, rehearsal, api):
    vip = {"conditions": [{"field": "tier", "value": "vip"}]}
    create(rehearsal, document(text("Hi"), text({"field": "code"}, show_to=vip)), "visual")
    assert counts(api, rehearsal) == {"code": 1}


def test_a_fallback_fills_the_blank(service, rehearsal, api):
    create(rehearsal)
    api.patch(f"/api/v1/campaigns/{rehearsal.id}", json={"fallbacks": {"code": "<B>"}})
    assert "blank" not in str(checks(api, rehearsal)["warnings"])
    assert codes(api, rehearsal) == ["&lt;B&gt;"] * 3 + ["A1", "E5"]


@pytest.mark.parametrize("is_long", [False, True])
def test_the_review_leaves_them_out_even_of_an_audience_that_matches_any(
    rehearsal, api, client, monkeypatch, is_long
):
    either = [{"field": "tier", "value": tier} for tier in ("vip", "new")]
    create(rehearsal, conditions=either, match="any")
    editing = Editing(client, rehearsal.id)
    if is_long:
        monkeypatch.setattr(audience, "MANY_CONTACTS", 1)
        monkeypatch.setattr(audience, "_kept", {})
        assert "data-counted" in editing.open("review").text
        client.get(editing.url("review") + "?counted=1")
    assert "is empty for 2 recipients, who" in text_of(editing.open("review"))
    editing.post("review", {"required_fields": "code"})
    assert "would get a blank" not in editing.post("review").text
    assert codes(api, rehearsal) == ["A1"]


def test_a_correction_warns_of_blanks_only_if_it_changes_the_fields(rehearsal, api):
    create(rehearsal)
    post(api, rehearsal, "launch")

    def warnings(subject):
        wanted = Correction(variant="A", subject=subject)
        return str(check_correction(rehearsal.service, rehearsal.campaign, wanted).warnings)

    assert "blank" not in warnings("Your code")
    assert "“tier” is empty for 2 recipients" in warnings("For {{ tier }}")
