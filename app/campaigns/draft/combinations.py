"""Makes a variant of each combination of subjects and pictures."""

from collections.abc import Iterable, Sequence

from app.campaigns.draft.parts import parts_of
from app.campaigns.draft.pictures import Picture, has_picture, with_picture
from app.campaigns.schemas import Draft, VariantDraft
from app.errors import InputError
from app.formatting import plural
from app.mail.visual.document import parse_document
from app.stats.decision.parts import are_crossed
from app.stats.paper.plans import MAX_ARMS


def linked_positions(draft: Draft) -> list[int]:
    """The variants whose edits reach each other: none, unless the draft is a combination.

    A challenger must not change the incumbent, nor a new copy the variant that it was made from.
    """
    if not are_crossed([part.versions for part in parts_of(draft)]):
        return []
    positions: dict[str, int] = {}
    for position, variant in enumerate(draft.variants):
        if not (variant.holdout or (draft.replaces_id and position == 0)):
            positions.setdefault(_content(variant), position)
    return list(positions.values())


def messages_of(variants: Iterable[VariantDraft]) -> list[VariantDraft]:
    """The mailed variants that differ in more than their subjects."""
    return _distinct(_with_subject(each, "") for each in variants if not each.holdout)


def combine(
    draft: Draft,
    subjects: Sequence[str],
    pictures: Sequence[Picture] = (),
    place: str = "",
    *,
    with_each_message: bool = True,
) -> list[VariantDraft]:
    """The draft's variants, with `subjects` and `pictures` added to those that they have.

    A new subject goes with each message, or else with the first. Each picture goes with all.
    An old subject stays with its own message, for it may name that message's offer.
    """
    wanted = [each for each in draft.variants if not each.holdout]
    if not wanted:
        raise InputError("Add a variant that is mailed first.")
    if max(len(set(subjects)), len(set(pictures))) > MAX_ARMS:
        raise InputError(f"A campaign may have up to {MAX_ARMS} variants. Give fewer of these.")
    if subjects:
        wanted = _with_subjects(wanted, subjects, with_each_message)
    if pictures:
        kept = [each for each in wanted if has_picture(each, place)]
        wanted = kept + [with_picture(each, place, new) for new in pictures for each in wanted]
    # An incumbent stays as it is, whatever its challengers are given.
    wanted = _distinct([*draft.variants[: bool(draft.replaces_id)], *wanted])
    variants = _in_places(draft, wanted)
    if len(variants) > MAX_ARMS:
        raise InputError(_too_many(wanted, len(variants)))
    return variants


def _with_subjects(
    mailed: list[VariantDraft], new: Sequence[str], with_each_message: bool
) -> list[VariantDraft]:
    had = [each.subject for each in mailed if each.subject]
    if with_each_message:
        return _distinct(
            _with_subject(each, line) for each in mailed for line in (each.subject, *new) if line
        )
    filled = [_with_subject(each, each.subject or [*had, *new][0]) for each in mailed]
    return _distinct([*filled, *(_with_subject(mailed[0], s) for s in new if s not in had)])


def _with_subject(variant: VariantDraft, subject: str) -> VariantDraft:
    return variant.model_copy(update={"subject": subject})


def _content(variant: VariantDraft) -> str:
    """One document can be written in many ways."""
    body = variant.body
    if variant.format == "visual" and body:
        body = parse_document(body).model_dump_json(exclude={"moved"})
    return variant.model_dump_json(exclude={"name", "prior", "body"}) + body


def _distinct(variants: Iterable[VariantDraft]) -> list[VariantDraft]:
    found: dict[str, VariantDraft] = {}
    for variant in variants:
        found.setdefault(_content(variant), variant)
    return list(found.values())


def _in_places(draft: Draft, wanted: list[VariantDraft]) -> list[VariantDraft]:
    """A variant that is still wanted stays. One that is not hands on its place, name and prior."""
    missing = {_content(each): each for each in wanted}
    stays = [each.holdout or bool(missing.pop(_content(each), None)) for each in draft.variants]
    new, variants = list(missing.values()), []
    for variant, is_kept in zip(draft.variants, stays, strict=True):
        if is_kept:
            variants.append(variant)
        elif new:
            own = {"name": variant.name, "prior": variant.prior}
            variants.append(new.pop(0).model_copy(update=own))
    # What is known of an incumbent is not known of a challenger that was made from it.
    challengers = [each for each in draft.variants[1:] if draft.replaces_id and not each.holdout]
    prior = {"prior": challengers[-1].prior} if challengers else {}
    return variants + [each.model_copy(update={"name": "", **prior}) for each in new]


def _too_many(mailed: list[VariantDraft], total: int) -> str:
    subjects, messages = len({each.subject for each in mailed}), len(messages_of(mailed))
    holdout = " and the holdout" if total > len(mailed) else ""
    return (
        f"{plural(subjects, 'subject')} with {plural(messages, 'message')}{holdout} would make "
        f"{total} variants, and a campaign may have up to {MAX_ARMS}. Leave some out."
    )
