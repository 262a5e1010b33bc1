"""Which parts a draft's variants vary."""

from itertools import product

import pytest

from app.campaigns.draft.parts import parts_of
from app.campaigns.schemas import Draft
from tests.support.visual import button, document, heading


def found(*variants, **options):
    draft = Draft.model_validate({"variants": variants, **options})
    return {" and ".join(part.names): part.versions for part in parts_of(draft)}


def visual(*blocks, **more):
    return {"format": "visual", "body": document(*blocks), **more}


def image(name, **more):
    return {"type": "image", "src": f"https://shop.example/{name}.png", "alt": name, **more}


def test_a_picture_and_its_alt_text_are_one_part_and_a_holdout_has_none():
    variants = [visual(image(name), subject=s) for name, s in product("xy", "12")]
    assert found({"holdout": True}, *variants) == {
        "Subject": [None, 0, 1, 0, 1],
        "Image": [None, 0, 0, 1, 1],
    }


def test_blocks_and_lines_that_cross_are_parts_of_their_own():
    pairs = list(product("xy", ["Buy", "See"]))
    assert found(*(visual(image(name), button(label)) for name, label in pairs)) == {
        "Image": [0, 0, 1, 1],
        "Button": [0, 1, 0, 1],
    }
    assert found(*({"body": f"{name}\nHello\n{label}"} for name, label in pairs)) == {
        "Message: line 1": [0, 0, 1, 1],
        "Message: line 3": [0, 1, 0, 1],
    }


@pytest.mark.parametrize("second", ["Hi", "Hi\nthere"])
def test_messages_that_differ_throughout_are_one_part(second):
    assert found({"body": "Dear\nyou"}, {"body": second}, {"body": "Hey\nyou"}) == {
        "Message": [0, 1, 2]
    }


def test_the_same_blocks_under_other_ids_are_the_same_message():
    rows = enumerate(product(["Sale", "News"], "12"))
    variants = [visual(heading(words, id=f"own{n}"), subject=s) for n, (words, s) in rows]
    assert found(*variants) == {"Subject": [0, 1, 0, 1], "Heading": [0, 0, 1, 1]}
    assert found(*variants[:2]) == {"Subject": [0, 1]}


def test_what_always_changes_together_is_one_part_and_prices_are_none():
    variants = [{"subject": s, "preheader": s, "cost": cost} for s, cost in product("12", [0, 1])]
    assert found(*variants) == {"Subject and Preview text": [0, 0, 1, 1]}
    assert found({"from_name": "Shop"}, {}, from_name="Shop") == {}


def test_the_hour_is_a_part():
    variants = [{"subject": s, "arrive_at": at} for at, s in product(["09:00", "18:00"], "12")]
    assert found(*variants) == {"Subject": [0, 1, 0, 1], "Hour": [0, 0, 1, 1]}


def test_a_flag_has_a_part_for_each_key_and_a_name_has_none():
    variants = [{"payload": {"title": t, "big": b, "v": 1}} for t, b in product("xy", [1, True])]
    assert found(*variants, channel="web") == {"big": [0, 1, 0, 1], "title": [0, 0, 1, 1]}
    assert found({"subject": "Left over"}, {}, channel="file") == {}


@pytest.mark.parametrize(
    ("format", "picture"),
    [("markdown", "![{0}](/{0}.png)"), ("html", "<img src=/{0}.png alt={0}>")],
)
def test_a_source_on_one_line_shows_its_pictures_and_the_words_that_differ(format, picture):
    bodies = [f"{picture.format(p)}{'Hello ' * 99}{w}" for p, w in product("xy", ["Buy", "See"])]
    bodies[3] += "\r\n"
    draft = Draft.model_validate({"variants": [{"format": format, "body": b} for b in bodies]})
    image, words = parts_of(draft)
    assert (image.names, image.texts, image.pictures) == (
        ["Image"],
        list("xy"),
        ["/x.png", "/y.png"],
    )
    assert (words.versions, [text[-3:] for text in words.texts]) == ([0, 1, 0, 1], ["Buy", "See"])


def test_a_flag_whose_keys_vary_in_every_way_has_no_parts():
    payloads = [{str(key): key >> arm & 1 for key in range(256)} for arm in range(8)]
    assert found(*({"payload": each} for each in payloads), channel="web") == {}
