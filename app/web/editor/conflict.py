"""Sets what someone typed beside the draft that was saved elsewhere meanwhile."""

from collections.abc import Iterator
from itertools import zip_longest

from app.campaigns.draft.differences import Difference, differences, marked, side_by_side
from app.campaigns.draft.drafts import variant_names
from app.campaigns.schemas import Draft, VariantDraft

_LABELS = {
    "from_name": "sender name",
    "from_email": "sender address",
    "list_ids": "lists",
    "excluded_list_ids": "lists left out",
    "metric": "goal",
    "notify": "who is told",
    "utm": "UTM tags",
}
_MESSAGE = {"arrive_at", "subject", "preheader", "from_name", "format", "body", "value", "cost"}


def conflicts(mine: Draft, theirs: Draft) -> list[Difference]:
    """Each row has two cells: mine, then theirs."""
    rows = list(_settings(*(d.model_dump(exclude={"variants"}) for d in (mine, theirs))))
    named = (
        [
            v.model_copy(update={"name": n})
            for n, v in zip(variant_names(d), d.variants, strict=True)
        ]
        for d in (mine, theirs)
    )
    # What the variants share would otherwise be listed for each.
    names: dict[tuple[object, ...], tuple[Difference, list[str]]] = {}
    for own, other in zip_longest(*named):
        for row in _in_variant(own, other):
            names.setdefault((row.part, *row.cells), (row, []))[1].append((own or other).name)
    return rows + [
        Difference(f"{', '.join(n)}: {row.part}", row.cells) for row, n in names.values()
    ]


def _in_variant(own: VariantDraft | None, other: VariantDraft | None) -> Iterator[Difference]:
    if own is None or other is None:
        yield side_by_side("Variant", [(v.subject or v.name) if v else None for v in (own, other)])
        return
    yield from differences([own, other])
    yield from _settings(*(v.model_dump(exclude=_MESSAGE) for v in (own, other)))


def _settings(own: dict[str, object], other: dict[str, object]) -> Iterator[Difference]:
    for name, value in own.items():
        if value != other[name]:
            label = _LABELS.get(name, name.replace("_", " "))
            texts: list[str | None] = [_text(value), _text(other[name])]
            yield marked(side_by_side(label[0].upper() + label[1:], texts))


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k.replace('_', ' ')}: {_text(v)}" for k, v in value.items() if v)
    if isinstance(value, list):
        return "\n".join(map(_text, value))
    return (
        "" if value is None else ("yes" if value else "no") if type(value) is bool else str(value)
    )
