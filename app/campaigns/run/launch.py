"""Launches a draft: freezes its content, plan and audience, and leaves the rest to the workers."""

import secrets
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select, update

from app.audience.selection.query import count, count_held_out
from app.campaigns.channels import channel_of
from app.campaigns.draft.checks import check_draft, goes_to_demo
from app.campaigns.draft.drafts import require_draft, with_brand
from app.campaigns.draft.preview import with_language
from app.campaigns.models import Campaign, FrozenPlan, load_campaign
from app.campaigns.ongoing.handover import take_over
from app.campaigns.run.controls import allowed_controls, pause_and_notify
from app.campaigns.run.estimate import estimate_audience
from app.campaigns.run.recipients import discard_deliveries
from app.campaigns.run.selection import (
    Selection,
    fixed_event,
    is_being_selected,
    is_small,
    last_contact_id,
    left_out,
    queue_selection,
    select_now,
)
from app.campaigns.schemas import Draft
from app.campaigns.state import update_campaign
from app.clock import now
from app.db.tables.campaigns import CampaignState, variants
from app.delivery.pending_imports import import_in_the_way
from app.delivery.settings import RollSettings
from app.errors import InputError
from app.formatting import local_time, plural
from app.mail.content import COMPILER_VERSION
from app.relay.settings import is_sandboxed
from app.service import Service


def launch(
    service: Service,
    campaign_id: int,
    *,
    by: str,
    revision: int | None = None,
    seed: int | None = None,
) -> None:
    """Checks the draft and schedules it.

    With `revision`, it refuses a draft that has changed since the person saw it.
    """
    with service.db.snapshot() as conn:
        campaign = load_campaign(conn, campaign_id)
    require_draft(campaign, revision)
    # 53 bits stay exact in any JSON parser.
    seed = secrets.randbits(53) if seed is None else seed
    channel_of(campaign).launch(service, campaign, by, seed)


def checked_plan(service: Service, draft: Draft, size: int) -> FrozenPlan:
    """The plan of a draft that passes the checks. Raises the first error of any other."""
    checks = check_draft(service, draft, size)
    if checks.errors or checks.plan is None:
        raise checks.errors[0]
    return checks.plan


def freeze(
    conn: Connection, campaign: Campaign, plan: FrozenPlan, by: str, seed: int, **values: Any
) -> Campaign:
    """Launches a campaign that sends no mail, and returns it as it then stands."""
    population = 0 if campaign.is_ongoing else plan.population
    frozen = {"state": CampaignState.SCHEDULED, "launched_at": now(), "seed": seed}
    frozen |= {"plan": plan.model_dump(), "population": population, "enrolled": population}
    event = ("launched", _launched(by, population, campaign.draft, is_estimate=plan.is_estimate))
    update_campaign(conn, campaign, event, None, **frozen | values)
    return load_campaign(conn, campaign.id)


class Counted(NamedTuple):
    size: int = 0
    # How many more there would be without the standing holdout.
    held_out: int = 0
    last_contact_id: int = 0
    is_small: bool = True

    def queue(self, conn: Connection, campaign_id: int) -> Selection | None:
        return queue_selection(conn, campaign_id, self.last_contact_id, for_caller=self.is_small)


def count_audience(conn: Connection, campaign: Campaign, estimate: int | None = None) -> Counted:
    draft = campaign.draft
    if estimate:
        return Counted(estimate, last_contact_id=last_contact_id(conn), is_small=False)
    if (given := channel_of(campaign).given_people(conn, campaign)) is not None:
        size = conn.execute(select(func.count()).select_from(given.subquery())).scalar_one()
        return Counted(size, is_small=is_small(conn, draft, size))
    if draft.trigger or not draft.list_ids:
        return Counted()
    size, held_out = count(conn, draft.audience), count_held_out(conn, draft.audience)
    return Counted(size, held_out, last_contact_id(conn), is_small(conn, draft, size))


def launch_mail(service: Service, campaign: Campaign, by: str, seed: int) -> None:
    launched_at, campaign_id, draft = now(), campaign.id, campaign.draft
    with service.db.read() as conn:
        estimate = estimate_audience(conn, draft)
    with service.db.snapshot() as conn:
        is_sample = goes_to_demo(conn, draft)
        counted = count_audience(conn, campaign, estimate)
        is_importing = not is_sample and import_in_the_way(conn, campaign) is not None
    size, draft = counted.size, with_brand(service, draft)
    checks = check_draft(service, draft, size)
    if checks.errors or checks.plan is None:
        raise checks.errors[0]
    # A plan for more people means that an import began a moment ago.
    awaits_import = not draft.trigger and (is_importing or checks.plan.population != size)
    starts_at = max(launched_at, draft.starts_at or launched_at)
    awaits_start = starts_at > launched_at and draft.audience_at == "start" and not draft.trigger
    is_deferred = awaits_import or awaits_start
    sandboxed, roll = is_sample or is_sandboxed(service), RollSettings.load(service)
    event = _launched(by, None if awaits_import else size, draft, is_estimate=bool(estimate))
    event += "" if is_deferred else left_out(counted.held_out)
    discard_deliveries(service, campaign_id)
    with service.db.write() as conn:
        update_campaign(
            conn,
            campaign,
            ("launched", event),
            state=CampaignState.SCHEDULED,
            launched_at=launched_at,
            language=with_language(conn, draft).language,
            brand=draft.brand and draft.brand.model_dump(),
            next_step_at=launched_at if awaits_import and not awaits_start else starts_at,
            seed=seed,
            population=size,
            enrolled=0 if draft.trigger else None,
            plan=checks.plan.model_dump() | {"is_estimate": bool(estimate)},
            is_sample=is_sample,
            sandboxed=sandboxed,
        )
        for position, message in checks.messages.items():
            row = variants.c.id == campaign.variants[position].id
            frozen = {"links": message.links, "compiler_version": COMPILER_VERSION}
            conn.execute(update(variants).where(row).values(frozen))
        selection = None if is_deferred or draft.trigger else counted.queue(conn, campaign_id)
        take_over(conn, campaign_id, roll, by)
    if selection:
        select_now(service, selection)


def fix_audience(service: Service, campaign: Campaign) -> None:
    """Counts the audience, plans afresh and has it selected, or pauses if the checks now fail.

    That is at the start, or once an import has ended. During one, it does nothing.
    """
    draft = campaign.draft.model_copy(update={"scheduled_at": None})
    try:
        with service.db.snapshot() as conn:
            if is_being_selected(conn, campaign.id) or import_in_the_way(conn, campaign):
                return
            counted = count_audience(conn, campaign)
        size = counted.size
        # Its links have not changed since they passed, by the rules of its launch.
        checks = check_draft(service, draft, size, with_links=False)
        if checks.errors or checks.plan is None:
            raise checks.errors[0]
    except InputError as error:
        can_edit = "unschedule" in allowed_controls(campaign)
        reason = (
            f"The checks failed at the start, so nothing was sent. {error.message} Mend that and "
            f"resume, or {'unschedule the campaign to edit it' if can_edit else 'cancel'}."
        )
        with service.db.write() as conn:
            pause_and_notify(conn, campaign, reason)
        return
    if checks.plan.population != size:  # An import began a moment ago.
        return
    due_at = max(filter(None, (campaign.next_step_at, campaign.scheduled_at)))
    event = fixed_event(size, counted.held_out)
    with service.db.write() as conn:
        plan = checks.plan.model_dump()
        update_campaign(conn, campaign, event, population=size, plan=plan, next_step_at=due_at)
        selection = counted.queue(conn, campaign.id)
    if selection:
        select_now(service, selection)


def _launched(by: str, population: int | None, draft: Draft, *, is_estimate: bool = False) -> str:
    start, time_zone = draft.starts_at, draft.time_zone
    when = f", to start at {local_time(start, time_zone)}" if start else ""
    if draft.is_ongoing:
        whom = "whoever arrives"
    elif population is None:
        whom = "its audience as it stands after the import that is under way"
    elif is_estimate:
        whom = f"about {plural(round(population, 2 - len(str(population))), 'recipient')}"
    else:
        whom = plural(population, "recipient")
    return f"Launched by {by} to {whom}{when}."
