"""Corrects a launched variant's text for those still to get it, and repairs links in sent mail.

A variant always holds its latest text. Each correction keeps the text that it replaced, for the
web view of earlier mail, and only adds to the variant's links, so that earlier ones keep working.
"""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import Connection, func, insert, select, update

from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.copies import RepairedLinkError, without_utm
from app.campaigns.draft.differences import differences
from app.campaigns.draft.missing_fields import blank_warnings, find_missing_fields
from app.campaigns.draft.pictures import around_pictures
from app.campaigns.draft.preview import compile_draft, content_of, sender_of
from app.campaigns.models import Campaign, Variant, load_campaign
from app.campaigns.schemas import Body, Draft, Line, Name, Part, VariantDraft
from app.campaigns.state import StaleRevisionError, record, update_campaign
from app.db.records import all_as
from app.db.tables.campaigns import CampaignState, corrections, link_repairs, variants
from app.db.tables.deliveries import HANDED_OVER, deliveries
from app.errors import ConflictError, InputError, UserError
from app.formatting import plural
from app.mail.compile import html
from app.mail.compile.compiler import compile_message
from app.mail.compile.link_faults import link_fault
from app.mail.content import COMPILER_VERSION, Format
from app.mail.message import CompiledMessage
from app.responses.cohorts import in_test
from app.responses.reports import repaired_links
from app.service import Service

PART_NAMES = {
    "subject": "subject",
    "preheader": "preview text",
    "from_name": "sender name",
    "format": "format",
    "body": "body",
}
_MAX_URL_LENGTH = 2000


class Correction(Part):
    """What is left out stays as it is."""

    variant: Name
    subject: Line | None = None
    preheader: Line | None = None
    from_name: Line | None = None
    format: Format | None = None
    body: Body | None = None


@dataclass(frozen=True)
class TextChange:
    field: str
    before: str
    after: str


@dataclass(frozen=True)
class CheckedCorrection:
    variant: Variant
    draft: Draft
    changes: list[TextChange]
    warnings: list[UserError]
    message: CompiledMessage


@dataclass(frozen=True)
class Change:
    """A correction or a repaired link, as the report tells it."""

    at: datetime
    by: str
    variant: str
    summary: str


def can_correct(campaign: Campaign) -> bool:
    is_running = campaign.state != CampaignState.DRAFT and campaign.finished_at is None
    return is_running and campaign.traits.sends_mail


def check_correction(service: Service, campaign: Campaign, wanted: Correction) -> CheckedCorrection:
    """Runs the checks before launch on the new text, and raises its first error."""
    if campaign.state == CampaignState.DRAFT:
        raise ConflictError("This campaign is a draft. Edit it instead.")
    if not campaign.traits.sends_mail:
        raise ConflictError("testroll sends no mail for this campaign, so it has no messages.")
    if not can_correct(campaign):
        raise ConflictError("This campaign has ended. Only its links can still be repaired.")
    variant = mailed_variant(campaign, wanted.variant)
    given = wanted.model_dump(include=set(PART_NAMES), exclude_none=True)
    changes = [
        TextChange(part, getattr(variant, part), text)
        for part, text in given.items()
        if not _has_text(variant, part, text)
    ]
    if not changes:
        raise InputError(
            "This changes nothing. Give a new subject, preview text or body.", "variant"
        )
    drafts: list[VariantDraft] = list(campaign.draft.variants)
    position = variant.position
    drafts[position] = drafts[position].model_copy(update={c.field: c.after for c in changes})
    draft = campaign.draft.model_copy(update={"variants": drafts})
    checks = check_draft(service, draft, with_plan=False)
    own = f"variants.{position}"
    for error in checks.errors:
        if f"{error.field}.".startswith(f"{own}."):
            raise InputError(error.message, (error.field or "")[len(own) + 1 :] or "body")
    if position not in checks.messages:
        raise checks.errors[0]
    warnings = [
        each
        for each in checks.warnings
        if f"{each.field}.".startswith(f"{own}.")
        and not (isinstance(each, RepairedLinkError) and each.campaign_id == campaign.id)
    ]
    message = checks.messages[position]
    if not _prints_the_same_fields(campaign.draft, position, message):
        with service.db.read() as conn:
            missing = find_missing_fields(conn, draft, {position: message})
        warnings += blank_warnings(missing, "Give it a default.")
    return CheckedCorrection(variant, draft, changes, warnings, message)


def _prints_the_same_fields(draft: Draft, position: int, corrected: CompiledMessage) -> bool:
    """Then no blank is new, and the whole audience need not be read for them."""
    try:
        return compile_draft(draft, position).required_fields == corrected.required_fields
    except InputError:  # Text from before an upgrade may no longer pass.
        return False


def _has_text(variant: Variant, part: str, text: str) -> bool:
    own: str = getattr(variant, part)
    if part == "body" and variant.format == "visual":
        # One document can be written in many ways, and the editor has its own.
        return not differences([VariantDraft(format="visual", body=each) for each in (own, text)])
    return text.replace("\r\n", "\n") == own.replace("\r\n", "\n")


def same_corrections(campaign: Campaign, checked: CheckedCorrection) -> list[Correction]:
    """For each other variant, the changes to those parts in which it has the same text."""
    found, drafts, position = [], campaign.draft.variants, checked.variant.position
    before, after = drafts[position], checked.draft.variants[position]
    for other in campaign.variants:
        shared = {c.field: c.after for c in checked.changes if _has_text(other, c.field, c.before)}
        if other.format != checked.variant.format or "body" not in shared:
            shared = {part: shared[part] for part in shared.keys() - {"body", "format"}}
        if "body" not in shared and any(change.field == "body" for change in checked.changes):
            body = around_pictures(before, after, drafts[other.position])
            shared |= {"body": body} if body else {}
        if shared and not other.holdout and other.id != checked.variant.id:
            found.append(Correction.model_validate(shared | {"variant": other.name}))
    return found


def correct(
    service: Service, campaign_id: int, wanted: Correction, *, by: str, seen: int | None = None
) -> CheckedCorrection:
    """Once this returns, no further message is handed to the relay with the earlier text.

    Given the content revision last `seen`, it refuses to overwrite a later correction.
    """
    with service.db.snapshot() as conn:
        read = load_campaign(conn, campaign_id)
    if seen not in (None, read.content_revision):
        raise ConflictError("Someone has corrected this campaign meanwhile. Open this page anew.")
    checked = check_correction(service, read, wanted)
    variant, draft = checked.variant, checked.draft
    content = replace(content_of(draft.variants[variant.position]), known_links=(*variant.links,))
    latest = {change.field: change.after for change in checked.changes} | {
        "links": compile_message(content, sender_of(draft)).links,
        "compiler_version": COMPILER_VERSION,
    }
    with service.db.write() as conn:
        # The campaign may have taken a step since it was read. Only a change of text matters.
        campaign = load_campaign(conn, campaign_id, lock=True)
        if variant not in campaign.variants or not can_correct(campaign):
            raise StaleRevisionError
        summary = f"{_what_changed(by, checked)} {_effect(conn, campaign, variant)}".strip()
        revision = campaign.content_revision + 1
        update_campaign(conn, campaign, ("corrected", summary), content_revision=revision)
        stored = {
            "content_revision": revision,
            "earlier": {part: asdict(variant)[part] for part in (*PART_NAMES, "compiler_version")},
            "earlier_link_count": _link_count(conn, variant),
            "link_count": len(checked.message.links),
        }
        conn.execute(
            insert(corrections).values(variant_id=variant.id, by=by, summary=summary, **stored)
        )
        conn.execute(update(variants).where(variants.c.id == variant.id).values(latest))
    return checked


def mailed_variant(campaign: Campaign, name: str) -> Variant:
    if name not in campaign.names:
        names = ", ".join(campaign.names)
        raise InputError(f"There is no variant “{name}”. There are: {names}.", "variant")
    variant = campaign.variants[campaign.names.index(name)]
    if variant.holdout:
        raise InputError("A holdout is sent nothing.", "variant")
    return variant


def _what_changed(by: str, checked: CheckedCorrection) -> str:
    parts = [
        f"the {PART_NAMES[change.field]}"
        + ("" if change.field == "body" else f" from “{change.before}” to “{change.after}”")
        for change in checked.changes
    ]
    return f"{by} corrected variant {checked.variant.name}: {', and '.join(parts)}."


def _effect(conn: Connection, campaign: Campaign, variant: Variant) -> str:
    tested = select(func.count()).where(
        in_test(conn, campaign),
        deliveries.c.variant_id == variant.id,
        deliveries.c.state.in_(HANDED_OVER),
    )
    count = conn.execute(tested).scalar_one()
    if not count:
        return ""
    measured = f"The test measured the earlier text, on {plural(count, 'recipient')}."
    if campaign.decision:
        return measured
    return (
        f"{measured} Anyone tested from now on gets the new one, and counts for the same variant."
    )


def _link_count(conn: Connection, variant: Variant) -> int:
    last = select(corrections.c.link_count).where(corrections.c.variant_id == variant.id)
    count: int | None = conn.scalar(last.order_by(corrections.c.id.desc()).limit(1))
    return len(variant.links) if count is None else count


class SentLink(NamedTuple):
    variant_id: int
    number: int
    written: str
    target: str


class LinkRepair(Part):
    link: Body = Field(description="Where it leads now, as the report gives it.")
    target: Body
    as_written: bool = Field(
        default=False, description="`link` is its address in the message, before any repair."
    )


def repair_link(service: Service, campaign_id: int, wanted: LinkRepair, *, by: str) -> None:
    """Redirects a link in every variant that has it, in mail that has gone and is yet to go."""
    target = _checked_target(wanted.target)
    with service.db.write() as conn:
        campaign = load_campaign(conn, campaign_id, lock=True)
        if campaign.started_at is None:
            raise ConflictError("Nothing has been sent yet. Change the link in the message.")
        fixed_tags = {
            f"utm_{name.removeprefix('utm_')}": text
            for name, text in campaign.utm.items()
            if "{" not in text
        }
        target = html.add_tags(target, fixed_tags)
        rows = [
            {"variant_id": variant_id, "link": index, "target": target, "by": by}
            for variant_id, index, _, _ in _chosen(current_links(conn, campaign), wanted)
        ]
        conn.execute(insert(link_repairs), rows)
        text = f"{by} repaired the link to {wanted.link.strip()}. It now leads to {target}"
        record(conn, campaign_id, "link_repaired", text)


def _chosen(links: list[SentLink], wanted: LinkRepair) -> list[SentLink]:
    """One link of the text, in every variant. Others that now lead to the same page stay."""
    sought = wanted.link.strip()
    written = [x for x in links if sought in (x.written, without_utm(x.written))]
    leading = [x for x in links if sought in (x.target, without_utm(x.target))]
    if leading and not wanted.as_written:
        found = [x for x in leading if x in written] or leading
    else:
        found = written
    if not found:
        raise InputError("No link in this campaign leads there.", "link")
    if len(several := sorted({without_utm(x.written) for x in found})) > 1:
        message = f"Several links lead there. Name one as it was written: {', '.join(several)}"
        raise InputError(message, "link")
    return found


def _checked_target(typed: str) -> str:
    url = typed.strip()
    is_web = html.is_web(url) and not link_fault(url)
    if not is_web or not url.isprintable() or " " in url or len(url) > _MAX_URL_LENGTH:
        raise InputError("Give a full address, such as https://example.com/sale.", "target")
    if "{{" in url or "{%" in url:
        raise InputError(
            "A repaired link is the same for everyone: it takes no merge tag.", "target"
        )
    return url


def current_links(conn: Connection, campaign: Campaign) -> list[SentLink]:
    repaired = repaired_links(conn, campaign)
    return [
        SentLink(variant.id, index, url, repaired.get((variant.id, index), url))
        for variant in campaign.variants
        for index, url in enumerate(variant.links)
    ]


def changes_of(conn: Connection, campaign: Campaign) -> list[Change]:
    """The campaign's corrections and repairs, the earliest first."""
    of_campaign = variants.c.campaign_id == campaign.id
    name = variants.c.name.label("variant")
    corrected = select(*corrections.c["at", "by", "summary"], name).join_from(corrections, variants)
    found = all_as(Change, conn.execute(corrected.where(of_campaign)))
    repairs = select(link_repairs, name, variants.c.links).join_from(link_repairs, variants)
    for row in conn.execute(repairs.where(of_campaign)):
        summary = (
            f"{row.by} repaired variant {row.variant}’s link to {row.links[row.link]}. "
            f"It now leads to {row.target}"
        )
        found.append(Change(row.at, row.by, row.variant, summary))
    return sorted(found, key=lambda change: change.at)
