"""The variants step's form for several subjects and pictures at once."""

import re

from flask import request
from pydantic import ValidationError

from app.campaigns.draft.combinations import combine, linked_positions, messages_of
from app.campaigns.draft.pictures import Picture, places_of
from app.campaigns.schemas import Draft, VariantDraft
from app.errors import InputError
from app.formatting import plural
from app.web.editor.form import Posted
from app.web.errors import Problem

FIELD = "combine.subjects"
_UPLOADED = re.compile(r"https?://[^\s\"'<>(){}]+/m/i/[0-9a-f]{32}\.[a-z]+")


def is_asked(posted: Posted) -> bool:
    """Going on would lose what was typed, so that makes the variants too, and shows them."""
    is_filled = bool(posted.typed(FIELD) or _pictures())
    return posted.action == "combine" or (posted.action == "continue" and is_filled)


def combined(posted: Posted) -> list[VariantDraft]:
    posted.action = "combine"
    subjects = [line.strip() for line in posted.typed(FIELD).split("\n") if line.strip()]
    pictures, place = _pictures(), posted.typed("combine.place")
    try:
        if not (subjects or pictures):
            raise InputError("Write a subject on each line, or add a picture.")
        if not all(_UPLOADED.fullmatch(each.src) for each in pictures):
            raise InputError("A picture was not uploaded here. Remove it, and add it again.")
        is_for_each = "combine.each" in posted.form or "combine.asks" not in posted.form
        made = combine(posted.draft, subjects, pictures, place, with_each_message=is_for_each)
        variants = [VariantDraft.model_validate(each.model_dump()) for each in made]
    except (InputError, ValidationError) as error:
        posted.errors[FIELD] = Problem.of(error).message
        return posted.draft.variants
    if not posted.errors:
        posted.notices.append((f"That makes {plural(len(variants), 'variant')}.", "message"))
    return variants


def _pictures() -> list[Picture]:
    rows = zip(*(request.form.getlist(f"combine.{name}") for name in ("src", "alt")), strict=False)
    return [Picture(src, " ".join(alt.split())) for src, alt in rows]


def context(draft: Draft) -> dict[str, object]:
    try:
        messages, linked = messages_of(draft.variants), linked_positions(draft)
    except InputError:  # The checks name the fault.
        messages, linked = [], []
    places = places_of(messages[0]) if messages else {}
    return {
        "linked_positions": linked,
        "message_count": len(messages),
        "added_pictures": _pictures(),
        "picture_places": [
            (place, f"Picture {number}" + f": {alt[:60]}" * bool(alt))
            for number, (place, alt) in enumerate(places.items(), 1)
        ],
    }
