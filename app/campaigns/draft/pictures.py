"""Finds the pictures in a message of any format, and puts another in the place of one."""

import html
import json
import re
from dataclasses import dataclass
from typing import Any

from app.campaigns.schemas import VariantDraft
from app.errors import InputError
from app.mail.visual import document as doc

_ADDED_BLOCK = "tested-picture"
_IN_MARKDOWN = r"!\[(?P<alt>(?:\\.|[^\\\[\]\n])*)\]\((?P<src>[^()\n]*)\)"
_PICTURE = re.compile(
    rf"""<(?P<tag>img|mj-image)(?P<rest>\s(?:"[^"]*"|'[^']*'|[^<>"'])*)>|{_IN_MARKDOWN}""", re.I
)
_ATTRIBUTE = re.compile(r"""\s([\w:-]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+)))?""")
# These describe the old picture.
_REPLACED = {"src", "alt", "srcset", "height"}


@dataclass(frozen=True)
class Picture:
    src: str
    alt: str


def places_of(variant: VariantDraft) -> dict[str, str]:
    """The alt text of each picture, by its block's id or its number in the source."""
    if variant.format != "visual":
        return {str(n): _attribute(found, "alt") for n, found in enumerate(_in_source(variant))}
    return {block.id: block.alt for block in _picture_blocks(variant)}


def split_source(variant: VariantDraft) -> tuple[list[str], list[Picture]]:
    """The text before, between and after a source's pictures, and those pictures."""
    found = _in_source(variant)
    edges = [0, *(edge for each in found for edge in each.span()), len(variant.body)]
    texts = [variant.body[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    return texts, [Picture(_attribute(each, "src"), _attribute(each, "alt")) for each in found]


def has_picture(variant: VariantDraft, place: str) -> bool:
    if variant.format != "visual":
        return place in places_of(variant)
    return any(block.id == place and block.src for block in _picture_blocks(variant))


def with_picture(variant: VariantDraft, place: str, picture: Picture) -> VariantDraft:
    """With no `place`, the picture goes at the top."""
    if place and place not in places_of(variant):
        raise InputError(f"{variant.name or 'A variant'} lacks the picture that is to be varied.")
    write = _in_document if variant.format == "visual" else _in_text
    return variant.model_copy(update={"body": write(variant, place, picture)})


def around_pictures(before: VariantDraft, after: VariantDraft, other: VariantDraft) -> str | None:
    """`other`'s body with the same edit, if only pictures set it apart and the edit spares them."""
    old, theirs = _written(before), _written(other)
    is_alike = before.format == after.format == other.format and old.keys() == theirs.keys()
    if not (is_alike and old and old == _written(after)):
        return None
    is_same = _rewritten(before, theirs) == _rewritten(other, theirs)
    return _rewritten(after, theirs) if is_same else None


def _written(variant: VariantDraft) -> dict[str, Any]:
    """Each picture as its format has it, by its place."""
    if variant.format != "visual":
        return {str(number): found[0] for number, found in enumerate(_in_source(variant))}
    return {
        b.id: b.model_dump(include={"src", "alt", "decorative"}) for b in _picture_blocks(variant)
    }


def _rewritten(variant: VariantDraft, pictures: dict[str, Any]) -> str:
    if variant.format != "visual":
        pairs = zip(split_source(variant)[0], [*pictures.values(), ""], strict=True)
        return "".join(text + picture for text, picture in pairs)
    document = doc.parse_document(variant.body).model_dump(mode="json", exclude={"moved"})
    for block in _blocks_in(document):
        block |= pictures.get(block["id"], {})
    return json.dumps(document)


def _blocks_in(document: dict[str, Any]) -> list[dict[str, Any]]:
    blocks = document["blocks"]
    columns = [column for block in blocks for column in block.get("columns", [])]
    return [*blocks, *(leaf for column in columns for leaf in column)]


def _picture_blocks(variant: VariantDraft) -> list[doc.Image | doc.Product]:
    try:
        blocks = doc.parse_document(variant.body).walk()
    except InputError:  # The checks name the fault.
        return []
    return [block for block in blocks if isinstance(block, doc.Image | doc.Product)]


def _in_document(variant: VariantDraft, place: str, picture: Picture) -> str:
    document = doc.parse_document(variant.body).model_dump(mode="json")
    if not place:
        document["blocks"].insert(0, {"id": _ADDED_BLOCK, "type": "image", "bleed": True})
    block = next(each for each in _blocks_in(document) if each["id"] == (place or _ADDED_BLOCK))
    block |= vars(picture)
    if picture.alt and block["type"] == "image":
        block["decorative"] = False
    return doc.parse_document(json.dumps(document)).model_dump_json()


def _in_source(variant: VariantDraft) -> list[re.Match[str]]:
    found = _PICTURE.finditer(variant.body)
    return [each for each in found if each["tag"] or variant.format == "markdown"]


def _attribute(found: re.Match[str], wanted: str) -> str:
    attributes = _ATTRIBUTE.findall(found["rest"] or "")
    given = ("".join(values) for name, *values in attributes if name.lower() == wanted)
    return html.unescape(found[wanted] or next(given, ""))


def _in_text(variant: VariantDraft, place: str, picture: Picture) -> str:
    # As entities, these are neither Liquid nor Markdown.
    alt = re.sub(r"[{}\[\]\\*_`]", lambda mark: f"&#{ord(mark[0])};", html.escape(picture.alt))
    written = f"![{alt}]({picture.src})"
    if not place and variant.format == "markdown":
        return f"{written}\n\n{variant.body}"
    if not place:
        raise InputError("Put a picture in the message first, to show where the others go.")
    found = _in_source(variant)[int(place)]
    if found["tag"]:
        kept = _ATTRIBUTE.sub(lambda m: "" if m[1].lower() in _REPLACED else m[0], found["rest"])
        written = f'<{found["tag"]} src="{picture.src}" alt="{alt}"{kept}>'
    return variant.body[: found.start()] + written + variant.body[found.end() :]
