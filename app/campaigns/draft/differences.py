"""What differs between a campaign's variants, part by part, to be shown side by side."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import groupby

from app.campaigns.draft.shown_to import describe_rule
from app.campaigns.schemas import VariantDraft
from app.errors import InputError
from app.mail.visual import document as doc

# Comparing takes time by the square of the length.
_MAX_COMPARED_WORDS = 400
_MAX_SOURCE_LINES = 8
_MAX_LINE_LENGTH = 300
_LINES = {"subject": "Subject", "preheader": "Preview text", "from_name": "Sender name"}
_AMOUNTS = {"value": "Value of a response", "cost": "Cost for each recipient"}
_SETTINGS = {
    "href": "link",
    "src": "picture",
    "alt": "alt text",
    "level": "size",
    "align": "alignment",
    "bleed": "edge to edge",
    "html": "code",
    "colour": "brand colour",
    "label": "button",
    "show_to": "shown to",
}
# As the editor's controls name them.
_CHOICES = {
    "level": {"1": "large", "2": "medium", "3": "small"},
    "align": {"center": "centre", "start": "as the text runs"},
    "background": {"none": "white"},
}
_WORDS = {"text", "paragraphs"}
_FIELD = re.compile(
    r"""\{\{\s*(?:(\w+)|\["(\w+)"\])\s*(?:\|\s*default:\s*(?:"([^"]*)"|'([^']*)')\s*)?\}\}"""
    r'|\{\{ "(\{)" \}\}'
)


@dataclass(frozen=True)
class Word:
    """A word, a space or a merge field. A field's `text` is its fallback."""

    text: str
    field: str | None = None
    marks: tuple[str, ...] = ()
    is_changed: bool = False


@dataclass(frozen=True)
class Cell:
    words: tuple[Word, ...] = ()
    picture: str = ""
    colour: str = ""


@dataclass(frozen=True)
class Difference:
    """A cell for each variant that is mailed, or None where it has no such part."""

    part: str
    cells: list[Cell | None]


def differences(variants: Sequence[VariantDraft], from_name: str = "") -> list[Difference]:
    """`from_name` is the campaign's. Each variant is compared with the first."""
    mailed = [variant for variant in variants if not variant.holdout]
    rows = around_message(mailed, from_name)
    rows += [
        side_by_side(label, [f"{getattr(variant, name):,.15g}" for variant in mailed])
        for name, label in _AMOUNTS.items()
    ]
    if len({(variant.format, variant.body) for variant in mailed}) > 1:
        documents = documents_of(mailed)
        rows += in_documents(documents) if documents else [in_sources(mailed)]
    return [marked(row) for row in rows if len(set(row.cells)) > 1]


def around_message(mailed: list[VariantDraft], from_name: str) -> list[Difference]:
    """What an inbox shows of each variant, and when, whether or not it differs."""
    mailed = [each.model_copy(update={"from_name": each.from_name or from_name}) for each in mailed]
    rows = [
        Difference(label, [Cell(line_words(getattr(variant, name))) for variant in mailed])
        for name, label in _LINES.items()
    ]
    return [*rows, side_by_side("Hour", [each.arrive_at or "At once" for each in mailed])]


def as_text(cell: Cell | None) -> str:
    if cell is None:
        return "(not in this one)"
    words = "".join(f"[{word.field}]" if word.field else word.text for word in cell.words)
    text = words or ("(a picture)" if cell.picture else "(nothing)")
    return text if len(text) <= _MAX_LINE_LENGTH else f"{text[:_MAX_LINE_LENGTH]}…"


def side_by_side(part: str, texts: list[str | None]) -> Difference:
    return Difference(part, [None if text is None else _cell("", text) for text in texts])


def line_words(source: str) -> tuple[Word, ...]:
    """A subject's words, with its plain merge tags as fields."""
    spans, position = [], 0
    for tag in _FIELD.finditer(source):
        merged = doc.Span.model_construct(
            field=tag[1] or tag[2], text=tag[3] or tag[4] or tag[5] or ""
        )
        spans += [doc.Span(text=source[position : tag.start()]), merged]
        position = tag.end()
    return _words([*spans, doc.Span(text=source[position:])])


def documents_of(variants: list[VariantDraft]) -> list[doc.Document]:
    """Empty unless every variant has a document that can be read."""
    if any(variant.format != "visual" for variant in variants):
        return []
    try:
        return [doc.parse_document(variant.body) for variant in variants]
    except InputError:
        return []


def in_documents(documents: list[doc.Document]) -> Iterator[Difference]:
    for name in doc.Style.model_fields:
        cells: list[Cell | None] = [_cell(name, getattr(d.style, name)) for d in documents]
        yield Difference(_label(name).capitalize(), cells)
    by_id = [{block.id: block for block in document.walk()} for document in documents]
    for block_id in dict.fromkeys(key for blocks in by_id for key in blocks):
        yield from _in_block([blocks.get(block_id) for blocks in by_id])
    yield from _in_order(documents, set(by_id[0]).intersection(*by_id))


def _in_block(versions: list[doc.Block | None]) -> Iterator[Difference]:
    present = [block for block in versions if block]
    title = doc.BLOCK_NAMES[present[0].type]
    is_one_type = len({block.type for block in present}) == 1
    if len(present) < len(versions) or not is_one_type:
        yield Difference(title, [_summary(block) if block else None for block in versions])
    for name in type(present[0]).model_fields if is_one_type else []:
        cells = [_cell(name, getattr(block, name)) if block else None for block in versions]
        if len(set(filter(None, cells))) > 1:
            is_its_words = name in _WORDS or (title, name) == ("Button", "label")
            yield Difference(title if is_its_words else f"{title}: {_label(name)}", cells)


def _in_order(documents: list[doc.Document], shared: set[str]) -> Iterator[Difference]:
    """Lists the blocks that are not in the same place in every variant."""
    layouts = [[place for place in _places(d) if place[0].id in shared] for d in documents]
    moved = [row for row in zip(*layouts, strict=True) if len({(b.id, at) for b, at in row}) > 1]
    columns = zip(*moved, strict=True)
    listed = [
        "\n".join(f"{doc.name_of(block)}{where}" for block, where in each) for each in columns
    ]
    yield Difference("Order", [_cell("", text) for text in listed])


def _places(document: doc.Document) -> Iterator[tuple[doc.Block, str]]:
    for block in document.blocks:
        yield block, ""
        for number, column in enumerate(getattr(block, "columns", []), 1):
            yield from ((leaf, f", in column {number}") for leaf in column)


def _summary(block: doc.Block) -> Cell:
    words = _lines(doc.texts_of(block)) or _cell("", doc.BLOCK_NAMES[block.type]).words
    return Cell(words, picture=getattr(block, "src", ""))


def _label(name: str) -> str:
    return _SETTINGS.get(name, name.replace("_", " "))


def _cell(name: str, value: object) -> Cell:
    if name in ("src", "logo"):
        return Cell(picture=str(value))
    if name == "show_to":
        return _cell("", describe_rule(value))
    if value is None:
        return Cell()
    if isinstance(value, list):
        if name == "paragraphs":
            markers = {"plain": "", "bullet": "• ", "number": "№ "}
            return Cell(_lines([[doc.Span(text=markers[p.kind]), *p.spans] for p in value]))
        if name not in ("links", "columns"):
            return Cell(_words(value))
        value = "\n".join(f"{x.label}: {x.href}" for x in value) if name == "links" else len(value)
    text = ("yes" if value else "no") if isinstance(value, bool) else str(value)
    text = _CHOICES.get(name, {}).get(text, text)
    return Cell(_words([doc.Span(text=text)]), colour=text if name.endswith("colour") else "")


def _lines(lines: list[list[doc.Span]]) -> tuple[Word, ...]:
    return _words([span for line in lines for span in (doc.Span(text="\n"), *line)][1:])


def _words(spans: list[doc.Span]) -> tuple[Word, ...]:
    words = []
    for span, following in zip(spans, [*spans[1:], doc.Span()], strict=False):
        marks = tuple(m for m in ("bold", "italic", "underline", "strike") if getattr(span, m))
        texts = [span.text] if span.field else re.findall(r"\w+|\W", span.text)
        words += [Word(text, span.field, marks) for text in texts]
        if span.colour and span.colour != following.colour:
            words.append(Word(f" ({span.colour})", marks=("address",)))
        if span.href and span.href != following.href:
            words.append(Word(f" ({span.href})", marks=("address",)))
    return tuple(words)


def in_sources(variants: list[VariantDraft]) -> Difference:
    """Of each body, the first lines that are not in every other."""
    bodies = [[" ".join(line.split()) for line in v.body.splitlines()] for v in variants]
    shared = set(bodies[0]).intersection(*bodies) | {""}
    cells: list[Cell | None] = []
    for number, (variant, lines) in enumerate(zip(variants, bodies, strict=True)):
        own = [line for line in lines if line not in shared]
        shown = [line[:_MAX_LINE_LENGTH] for line in own[:_MAX_SOURCE_LINES]]
        text = "\n".join(shown) + ("…" if shown != own else "")
        cell = _cell("", "A visual message" if variant.format == "visual" else text)
        is_like_first = (variant.format, lines) == (variants[0].format, bodies[0])
        if number and not is_like_first and cell == cells[0]:
            cell = _cell("", f"{text}\n(differs in its order, its format or further on)".strip())
        cells.append(cell)
    return Difference("Message", cells)


def marked(row: Difference) -> Difference:
    """With the words picked out that are not in every cell."""
    first, *others = row.cells
    cells = [_compared(first, others), *(_compared(cell, [first]) for cell in others)]
    return Difference(row.part, cells)


def _compared(cell: Cell | None, others: list[Cell | None]) -> Cell | None:
    """Marks the cell's words that any of the others lacks."""
    if cell is None:
        return None
    kept = set(range(len(cell.words)))
    for other in set(others):
        kept &= _also_in(other.words if other else (), cell.words)
    words = (replace(word, is_changed=at not in kept) for at, word in enumerate(cell.words))
    return replace(cell, words=tuple(_joined(words)))


def _joined(words: Iterable[Word]) -> Iterator[Word]:
    """Runs of words that look alike become one, to be one element on a page."""
    for look, group in groupby(words, lambda word: replace(word, text="")):
        run = list(group)
        yield from run if look.field else [replace(look, text="".join(word.text for word in run))]


def _also_in(other: tuple[Word, ...], words: tuple[Word, ...]) -> set[int]:
    if max(len(other), len(words)) > _MAX_COMPARED_WORDS:
        return set(range(len(words)))
    return {
        at
        for _, start, size in SequenceMatcher(None, other, words, False).get_matching_blocks()
        if any(word.field or word.text.strip() for word in words[start : start + size])
        for at in range(start, start + size)
    }
