"""The parts that a campaign's variants vary, and which variants share a version of each.

Differences that divide the variants alike are one part, since no test can tell them apart.
Values and costs are none: a recipient does not see them.
"""

import json
from collections.abc import Hashable, Iterable, Sequence
from os.path import commonprefix
from typing import Any

from app.campaigns.draft.differences import (
    Cell,
    Difference,
    Word,
    around_message,
    as_text,
    documents_of,
    in_documents,
    in_sources,
)
from app.campaigns.draft.pictures import split_source
from app.campaigns.models import VariedPart
from app.campaigns.schemas import Draft, VariantDraft
from app.mail.visual.document import Document
from app.stats.decision.parts import are_separable
from app.stats.paper.plans import MAX_ARMS

# Each mailed variant's version, numbered from 0 in the order in which they first appear.
_Division = tuple[int, ...]
_Divided = dict[_Division, list[Difference]]
# Characters that are shown before a difference.
_CONTEXT = 40
# Sources that differ in more are different messages.
_MAX_CHANGED_LINES = 100


def parts_of(draft: Draft) -> list[VariedPart]:
    mailed = [variant for variant in draft.variants if not variant.holdout]
    if len(mailed) < 2:
        return []
    if not draft.traits.sends_mail:
        divided = _divided(_in_payloads(mailed))
        if len(divided) >= MAX_ARMS:  # No test tells so many apart.
            return []
    else:
        divided = _divided(around_message(mailed, draft.from_name))
        for division, rows in _in_messages(mailed).items():
            divided.setdefault(division, []).extend(rows)
    return [_part(draft.variants, division, rows) for division, rows in divided.items()]


def tells_parts_apart(parts: list[VariedPart]) -> bool:
    return len(parts) > 1 and all(are_separable([part.versions for part in parts]))


def _division(values: Iterable[Hashable]) -> _Division:
    numbers: dict[Hashable, int] = {}
    return tuple(numbers.setdefault(value, len(numbers)) for value in values)


def _divided(rows: Iterable[Difference]) -> _Divided:
    divided: _Divided = {}
    for row in rows:
        if any(division := _division(row.cells)):
            divided.setdefault(division, []).append(row)
    return divided


def _in_messages(mailed: list[VariantDraft]) -> _Divided:
    """The message is one part, unless its blocks or lines vary so that each can be judged."""
    if not any(whole := _division((each.format, *_lines(each.body)) for each in mailed)):
        return {}
    if documents := documents_of(mailed):
        whole, pieces = _division(map(_content, documents)), _divided(in_documents(documents))
    else:
        pieces = _divided(_in_pictures_and_lines(mailed))
    explains_all = _division(zip(*pieces, strict=True)) == whole
    if explains_all and len(pieces) <= max(whole) and all(are_separable(list(pieces))):
        return pieces
    if not documents:
        return {whole: [in_sources(mailed)]}
    return {whole: [row for rows in pieces.values() for row in rows]} if any(whole) else {}


def _content(document: Document) -> str:
    """What is sent: the same blocks under other ids are the same message."""
    without_ids: Any = {"id": True, "columns": {"__all__": {"__all__": {"id"}}}}
    return document.model_dump_json(exclude={"moved": True, "blocks": {"__all__": without_ids}})


def _lines(source: str) -> list[str]:
    """However an editor ends a line or a file."""
    return [line.rstrip() for line in source.rstrip().splitlines()]


def _in_pictures_and_lines(mailed: list[VariantDraft]) -> list[Difference]:
    """Nothing, unless the sources have as many pictures each, and as many lines."""
    sources = [split_source(variant) for variant in mailed]
    bodies = [_lines("(picture)".join(texts)) for texts, _ in sources]
    pictures = [found for _, found in sources]
    if len(set(map(len, bodies))) > 1 or len(set(map(len, pictures))) > 1:
        return []
    changed = {n: each for n, each in enumerate(zip(*bodies, strict=True), 1) if len(set(each)) > 1}
    if len(changed) > _MAX_CHANGED_LINES:
        return []
    return [
        Difference("Image", [Cell((Word(each.alt),), each.src) for each in versions])
        for versions in zip(*pictures, strict=True)
    ] + [_row(f"Message: line {n}", _from_difference(lines)) for n, lines in changed.items()]


def _from_difference(lines: Sequence[str]) -> Sequence[str]:
    """A report shows only the start of a text, and a whole message may be on one line."""
    alike = len(commonprefix(lines)) - _CONTEXT  # noqa: RUF071 (these are no paths)
    return [f"…{line[alike:]}" for line in lines] if alike > _CONTEXT else lines


def _in_payloads(variants: list[VariantDraft]) -> list[Difference]:
    """Where a flag's values are objects, each key is a part. A name alone shows none."""
    payloads = [each.payload for each in variants if isinstance(each.payload, dict)]
    if len(payloads) < len(variants):
        return []
    return [
        _row(key, [_json(payload[key]) if key in payload else None for payload in payloads])
        for key in sorted(set().union(*payloads))
    ]


def _json(value: object) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def _row(part: str, texts: Sequence[str | None]) -> Difference:
    return Difference(part, [None if text is None else Cell((Word(text),)) for text in texts])


def _part(variants: list[VariantDraft], division: _Division, rows: list[Difference]) -> VariedPart:
    names = list(dict.fromkeys(row.part for row in rows))
    if len(names) > 1:  # A picture and its alt text are one image.
        names = list(dict.fromkeys(name.partition(": ")[0] for name in names))
    shown = [[row.cells[division.index(n)] for row in rows] for n in range(max(division) + 1)]
    versions = iter(division)
    return VariedPart(
        names=names,
        versions=[None if variant.holdout else next(versions) for variant in variants],
        texts=[as_text(_together(cells)) for cells in shown],
        pictures=[next((c.picture for c in cells if c and c.picture), "") for cells in shown],
    )


def _together(cells: list[Cell | None]) -> Cell | None:
    present = [cell for cell in cells if cell]
    words = [word for cell in present if cell.words for word in (Word(" · "), *cell.words)]
    return Cell(tuple(words[1:]), max(cell.picture for cell in present)) if present else None
