"""The checks before launch that set an ongoing draft beside the campaigns that are running."""

from collections.abc import Iterator

from sqlalchemy import Connection, select

from app.audience.arrivals import IS_LISTENING
from app.audience.selection.conditions import Condition
from app.audience.selection.query import Audience, condition_errors
from app.campaigns.draft.preview import content_of
from app.campaigns.models import Campaign, load_campaign, load_campaigns, required
from app.campaigns.schemas import Draft
from app.db.lineage import Lineages
from app.db.series import Steps
from app.db.tables.campaigns import IS_ONGOING, CampaignState, campaigns
from app.errors import InputError, UserError
from app.relay.settings import is_sandboxed
from app.service import Service


class StillInSandboxError(InputError):
    """The draft depends on a campaign whose mail reaches nobody."""


def step_errors(conn: Connection, draft: Draft) -> Iterator[InputError]:
    previous = draft.trigger and draft.trigger.campaign_id
    if not previous:
        return
    steps = Steps(conn)
    first = steps.first(previous)
    if not conn.scalar(select(campaigns.c.id).where(campaigns.c.id == previous)):
        yield InputError(f"There is no campaign {previous} to follow.", "trigger")
    elif steps.lineages.current(steps.trigger(first).get("campaign_id") or 0) in steps.up_to(
        previous
    ):
        yield InputError("These steps follow each other in a circle, so none is first.", "trigger")
    elif (before := load_campaign(conn, previous)).is_sample or not before.traits.sends_mail:
        yield InputError("A step can only follow mail to one of your own lists.", "trigger")


def launch_errors(service: Service, conn: Connection, draft: Draft) -> Iterator[InputError]:
    """What a draft may hold for a while, but not be launched with."""
    if (trigger := draft.trigger) is None:
        return
    if trigger.field:
        has_it = Audience(conditions=[Condition(field=trigger.field, operator="is_not_empty")])
        for error in condition_errors(conn, has_it, is_ongoing=True):
            yield InputError(error.message, "trigger")
    if is_sandboxed(service):
        return
    lineages = Lineages(conn)
    named = map(lineages.current, [*named_by(draft), *filter(None, [draft.replaces_id])])
    in_sandbox = campaigns.c.sandboxed & campaigns.c.trigger.is_not(None)
    for name in conn.scalars(
        select(campaigns.c.name).where(campaigns.c.id.in_(list(named)), in_sandbox)
    ):
        message = f"This depends on “{name}”, which is still in the sandbox. Take that live first."
        yield StillInSandboxError(message, "trigger")


def named_by(draft: Draft) -> set[int]:
    """The campaigns on whose mail it depends who gets this one."""
    previous = draft.trigger.campaign_id if draft.trigger else None
    return set(filter(None, [previous, *(each.campaign_id for each in draft.activity)]))


def challenger_errors(conn: Connection, draft: Draft) -> Iterator[InputError]:
    earlier = _challenged(conn, draft)
    if earlier is None:
        if draft.replaces_id:
            yield InputError(f"There is no ongoing campaign {draft.replaces_id}.", "replaces_id")
        return
    lineages = Lineages(conn)
    if _source(lineages, earlier.draft) != _source(lineages, draft):
        what = "trigger" if draft.traits.sends_mail else "key"
        yield InputError(
            f"This takes over the arrivals of “{earlier.name}”, so it needs the same {what}.", what
        )


def challenger_warnings(service: Service, draft: Draft) -> Iterator[UserError]:
    """Warns where the incumbent is not what arrivals get now."""
    with service.db.snapshot() as conn:
        earlier = _challenged(conn, draft)
    if not (earlier and earlier.winner and draft.variants):
        return
    planned, sent = draft.variants[0], earlier.draft.variants[earlier.winner.position]
    if (content_of(planned), planned.payload) != (content_of(sent), sent.payload):
        yield UserError(
            f"The first variant is planned as the incumbent, but its text differs from what "
            f"“{earlier.name}” sends now.",
            "variants.0",
        )


def overlap_warnings(service: Service, draft: Draft) -> Iterator[UserError]:
    """Warns of a running campaign that mails the same arrivals at the same moment."""
    if draft.trigger is None:
        return
    with service.db.snapshot() as conn:
        running = select(*campaigns.c["id", "audience"]).where(IS_LISTENING, ~campaigns.c.sandboxed)
        lists = set(draft.list_ids)
        ids = [id_ for id_, its in conn.execute(running) if lists & set(its.get("list_ids", ()))]
        lineages = Lineages(conn)
        # A copy has a warning of its own.
        own = [lineages.current(each) for each in (draft.replaces_id, draft.copy_of) if each]
        others = load_campaigns(conn, [id_ for id_ in ids if id_ not in own])
        previous = draft.trigger.campaign_id and lineages.current(draft.trigger.campaign_id)
        is_cancelled = campaigns.c.state == CampaignState.CANCELLED
        if name := conn.scalar(
            select(campaigns.c.name).where(campaigns.c.id == (previous or 0), is_cancelled)
        ):
            yield UserError(
                f"This follows “{name}”, which is cancelled, so nobody new arrives.", "trigger"
            )
    for other in others:
        if _timing(lineages, other.draft) == _timing(lineages, draft):
            yield UserError(
                f"“{other.name}” is running with the same trigger, list and delay. Whoever is in "
                "both audiences gets both messages at once.",
                "trigger",
            )


def _source(lineages: Lineages, draft: Draft) -> tuple[object, ...]:
    """Where its arrivals come from."""
    if (trigger := draft.trigger) is None:
        return draft.channel, draft.key
    return *trigger.cause, trigger.campaign_id and lineages.current(trigger.campaign_id)


def _timing(lineages: Lineages, draft: Draft) -> tuple[object, ...]:
    trigger = required(draft.trigger)
    return *_source(lineages, draft), trigger.delay_seconds, trigger.days_before


def _challenged(conn: Connection, draft: Draft) -> Campaign | None:
    if draft.replaces_id is None:
        return None
    is_ongoing = (campaigns.c.id == draft.replaces_id) & IS_ONGOING
    found = conn.scalar(select(campaigns.c.id).where(is_ongoing))
    return load_campaign(conn, found) if found else None
