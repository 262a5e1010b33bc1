"""Several subjects and pictures at once."""

import pytest
from lxml import html

from app.campaigns.draft.combinations import combine, linked_positions
from app.campaigns.draft.pictures import Picture, around_pictures, places_of
from app.campaigns.schemas import Draft
from app.errors import InputError
from app.mail.compile.body import html_with_placeholders
from app.mail.content import Content
from tests.support.visual import document, heading

OLD, NEW, THIRD = (f"https://mail.example/m/i/{digit * 32}.png" for digit in "123")
ALT = 'A "red" [hat] & {{ more }}'
IMAGE = {"type": "image", "src": OLD, "alt": "Old"}
MJML = f'<mj-section><mj-column><mj-image alt="Old" src="{OLD}" /></mj-column></mj-section>'
BODIES = {
    "visual": document(heading("Hi"), {"type": "columns", "columns": [[IMAGE | {"id": "p"}], []]}),
    "markdown": f"Hi\n\n[![Old]({OLD})](https://shop.example)\n\nBye",
    "html": f"<p>Hi</p><IMG title='a > b' SRC={OLD} srcset='{OLD} 2x' alt='Old'/><p>Bye</p>",
    "mjml": f"<mjml><mj-body>{MJML}</mj-body></mjml>",
}


def draft(*variants, **options):
    return Draft.model_validate({"variants": variants, **options})


def shown(variant):
    source, _, _ = html_with_placeholders(Content("", variant.body, variant.format), None)
    images = html.fromstring(source).xpath("//img")
    assert not any(each.get("srcset") for each in images if each.get("src") != OLD)
    return variant.subject, *((each.get("src"), each.get("alt")) for each in images)


@pytest.mark.parametrize("format", BODIES)
def test_two_subjects_by_two_pictures(format):
    start = draft(*({"name": name, "format": format, "body": BODIES[format]} for name in "AB"))
    [(place, alt)] = places_of(start.variants[0]).items()
    made = combine(start, ["One", "Two", "One"], [Picture(NEW, ALT)], place)
    assert [shown(each) for each in made] == [
        (subject, picture) for picture in [(OLD, alt), (NEW, ALT)] for subject in ("One", "Two")
    ]
    assert (alt, [each.name for each in made]) == ("Old", ["A", "B", "", ""])
    assert linked_positions(draft(*made, made[3])) == [0, 1, 2, 3]
    assert linked_positions(draft(*made, replaces_id=1)) == [1, 2, 3]
    assert linked_positions(draft(*made[:3])) == []
    assert combine(draft(*made), ["Two"], [Picture(NEW, ALT)], place) == made
    more = combine(draft(*made), ["Three"])
    assert more[:4] == made
    assert [shown(each) for each in more[4:]] == [("Three", (OLD, alt)), ("Three", (NEW, ALT))]


@pytest.mark.parametrize(("format", "body"), [("markdown", "Hi"), ("visual", document())])
def test_pictures_go_at_the_top_of_a_message_that_has_none(format, body):
    start = draft({"subject": "One", "format": format, "body": body})
    made = combine(start, [], [Picture(NEW, "x"), Picture(THIRD, "y")])
    assert [shown(each) for each in made] == [("One", (NEW, "x")), ("One", (THIRD, "y"))]
    with pytest.raises(InputError, match="Put a picture in the message first"):
        combine(draft({"body": "<p>Hi</p>"}), [], [Picture(NEW, "x")])


def test_more_than_eight_are_refused():
    mailed, pictures = {"body": BODIES["html"]}, [Picture(NEW, "x")]
    assert len(combine(draft(mailed), list("1234"), pictures, "0")) == 8
    with pytest.raises(InputError, match="4 subjects with 2 messages and the holdout would make 9"):
        combine(draft(mailed, {"holdout": True}), list("1234"), pictures, "0")


def test_an_incumbent_stays_and_new_challengers_get_a_challengers_prior():
    known, open_ = {"mean": 0.1, "sd": 0.001}, {"mean": 0.1, "sd": 0.02}
    same = {"subject": "One", "format": "markdown", "body": "Hi"}
    start = draft(same | {"prior": known}, same | {"prior": open_}, replaces_id=1)
    made = combine(start, ["Two"], [Picture(NEW, "x")])
    assert made[0] == start.variants[0]
    assert [(each.subject, each.prior.sd) for each in made[1:]] == [("One", 0.02), ("Two", 0.02)]


def test_a_subject_goes_with_another_offers_message_only_if_it_is_given_again():
    start = draft(*({"subject": f"{n}% off", "body": f"Save {n}%"} for n in (10, 20)))
    assert [(each.subject, each.body) for each in combine(start, ["Sale"])] == [
        ("10% off", "Save 10%"),
        ("20% off", "Save 20%"),
        ("Sale", "Save 10%"),
        ("Sale", "Save 20%"),
    ]
    assert len(combine(start, ["10% off", "20% off"])) == 4


@pytest.mark.parametrize("format", BODIES)
def test_an_edit_goes_around_other_pictures_only(format):
    body = BODIES[format].replace("<mj-column>", "<mj-column><mj-text>Hi</mj-text>")
    start = draft({"subject": "One", "format": format, "body": body})
    old, new = combine(start, [], [Picture(NEW, "x")], *places_of(start.variants[0]))

    def edited(variant, *words):
        return variant.model_copy(update={"body": variant.body.replace(*words)})

    body = around_pictures(new, edited(new, "Hi", "Ho"), old)
    assert ("Ho" in body, shown(old.model_copy(update={"body": body}))) == (True, shown(old))
    assert around_pictures(new, edited(new, "Hi", "Ho"), edited(old, "Hi", "Hey")) is None
    assert around_pictures(new, edited(new, NEW, THIRD), old) is None
