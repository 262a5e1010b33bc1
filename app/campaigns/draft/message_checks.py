"""The checks before launch that read compiled messages. An `InputError` stops the launch."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

from app.campaigns.draft.drafts import variant_names
from app.campaigns.draft.preview import content_of, path_of
from app.campaigns.schemas import Draft
from app.errors import InputError, UserError
from app.mail.foreign.links import foreign_opt_outs
from app.mail.foreign.tags import ForeignTag
from app.mail.message import CompiledMessage
from app.service import Service
from app.settings import GeneralSettings

GMAIL_CLIPS_AT = 102 * 1024
_MAX_NAMED = 5
_MAX_TAGS_NAMED = 20
_PLACEHOLDER_LINK = "https://example.com"
_PART_NAMES = {
    "subject": "subject",
    "preheader": "preheader",
    "from_name": "sender name",
    "utm": "UTM tags",
}


class ForeignOptOutError(UserError):
    """Warns of an opt-out link that is not ours.

    `position` and `number` name the link to `repoint_opt_out`.
    """

    def __init__(self, message: str, position: int, number: int) -> None:
        super().__init__(message, f"variants.{position}")
        self.position = position
        self.number = number


def link_errors(service: Service, messages: Mapping[int, CompiledMessage]) -> Iterator[InputError]:
    allowed = GeneralSettings.load(service).app_link_schemes.split(", ")
    for position, message in messages.items():
        if broken := {x.as_typed: x for x in message.broken_links if x.scheme not in allowed}:
            named = list(islice(broken.values(), _MAX_NAMED))
            faults = [
                f"The link “{x.as_typed}” {x.fault}." if x.as_typed else "A link has no address."
                for x in named
            ]
            if len(broken) > _MAX_NAMED:
                faults.append(f"{len(broken) - _MAX_NAMED:,} more cannot work either.")
            if scheme := next((x.scheme for x in named if x.scheme), None):
                faults.append(
                    f"If “{scheme[:40]}:” opens an app, an admin can allow it under "
                    "Settings → General."
                )
            yield InputError(" ".join(faults), f"variants.{position}.body")


def content_warnings(draft: Draft, messages: Mapping[int, CompiledMessage]) -> Iterator[UserError]:
    names = variant_names(draft)
    seen: dict[tuple[str, ...], str] = {}
    for position, message in messages.items():
        variant, name, field_name = (
            draft.variants[position],
            names[position],
            f"variants.{position}",
        )
        sender = variant.from_name or draft.from_name
        look: tuple[str, ...] = (
            variant.subject,
            sender,
            variant.preheader,
            " ".join(variant.body.split()),
        )
        look += (variant.arrive_at or "",)
        if seen.setdefault(look, name) != name:
            yield UserError(
                f"{name} is the same as {seen[look]}: there is nothing to learn.", field_name
            )
        if draft.metric == "click" and len(names) > 1 and not message.links:
            yield UserError(f"The goal is clicks, but {name} has no link to click.", field_name)
        if message.has_foreign_opt_out:
            yield from _about_opt_outs(draft, position, name)
        if message.incomplete_pictures:
            yield UserError(
                f"{name} has a picture whose address leads nowhere from an inbox: "
                f"{', '.join(message.incomplete_pictures[:_MAX_NAMED])}. "
                "Write it in full, from https://, or upload the picture in the editor.",
                field_name,
            )
        if _PLACEHOLDER_LINK in (link.rstrip("/") for link in message.links):
            yield UserError(
                f"{name} still links to example.com, the layout's placeholder.", field_name
            )
        if (as_sent := message.size_as_sent) > GMAIL_CLIPS_AT:
            yield UserError(
                f"{name} is up to {message.size // 1024} KB, and {as_sent // 1024} KB as it is "
                "sent. Gmail clips a message at about 102 KB, which hides its end and the "
                "unsubscribe link.",
                field_name,
            )


def _about_opt_outs(draft: Draft, position: int, name: str) -> Iterator[UserError]:
    links = foreign_opt_outs(content_of(draft.variants[position]))
    for number, link in enumerate(links[:_MAX_NAMED]):
        label = f" “{link.label[:80]}”" if link.label else ""
        target = "nowhere" if link.target in ("", "#") else f"to {link.target[:80]}"
        place = f"{name}, line {link.line}" if link.line else name
        yield ForeignOptOutError(
            f"{place}: the link{label} leads {target}, so it unsubscribes nobody "
            "here, and its clicks are not counted. Point it at {{ unsubscribe_url }}.",
            position,
            number,
        )


def foreign_tag_findings(
    draft: Draft, messages: Mapping[int, CompiledMessage]
) -> Iterator[UserError]:
    names = variant_names(draft)
    for position, message in messages.items():
        for part, tags in message.foreign_tags.items():
            path = path_of(draft, position, part)
            if certain := [tag for tag in tags if tag.is_certain]:
                text = (
                    "Another mailer's merge tags would be sent as typed: "
                    f"{_listed(certain, part)}. "
                    "Remove them, or write a field of your list as {{ field_name }}. To send one "
                    "as text, put it between {% raw %} and {% endraw %}."
                )
                yield InputError(text, path)
            if doubtful := [tag for tag in tags if not tag.is_certain]:
                text = (
                    f"{names[position]} has what may be a merge tag or a placeholder, and will be "
                    f"sent as typed: {_listed(doubtful, part)}."
                )
                yield UserError(text, path)


def _listed(tags: list[ForeignTag], part: str) -> str:
    def place(tag: ForeignTag) -> str:
        return _PART_NAMES.get(part) or (f"line {tag.line}" if tag.line else "HTML block or link")

    listed = ", ".join(f"{tag.text} ({place(tag)})" for tag in tags[:_MAX_TAGS_NAMED])
    return listed + (" and more" if len(tags) > _MAX_TAGS_NAMED else "")


def _line_of(name: str, body: str) -> str:
    found = re.search(rf"(?:\{{[{{%]|%7B%7B)[^{{}}]{{0,200}}?\b{re.escape(name)}\b", body)
    line = found and body.count("\n", 0, found.start()) + 1
    return f" (line {line})" if line else ""


def field_findings(
    draft: Draft, messages: Mapping[int, CompiledMessage], known: set[str], has_event: bool
) -> Iterator[UserError]:
    """About the merge fields that nobody in the audience has."""
    known = known | {"email", "first_name", "last_name"}
    for position, message in messages.items():
        variant, path = draft.variants[position], f"variants.{position}"
        unknown = message.fields - known - message.aliases.keys()
        blank = {x for x in unknown & message.required_fields.keys() if not draft.fallbacks.get(x)}
        for name in [*sorted(blank), *sorted(unknown - blank)][:_MAX_TAGS_NAMED]:
            line = "" if variant.format == "visual" else _line_of(name, variant.body)
            text = f"No contact in this audience has a merge field “{name}”{line}"
            if has_event:
                yield UserError(f"{text}, so each event must bring it.", path)
            elif name in blank:
                advice = f"Correct it or give it a default. Known: {', '.join(sorted(known))}."
                yield InputError(f"{text}. {advice}", path)
            else:
                yield UserError(f"{text}, so everyone gets its default.", path)
