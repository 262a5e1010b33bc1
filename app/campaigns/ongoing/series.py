"""What a person does to a whole series: add a step, launch, pause, cancel, copy, go live."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from graphlib import CycleError, TopologicalSorter

from sqlalchemy import Connection, select

from app.audience.arrivals import IS_LISTENING, Trigger
from app.campaigns.draft.checks import check_draft
from app.campaigns.draft.copies import duplicate_campaign
from app.campaigns.draft.drafts import create_campaign, delete_draft, save_draft
from app.campaigns.models import Campaign, load_campaign
from app.campaigns.ongoing.checks import StillInSandboxError, named_by
from app.campaigns.ongoing.sandbox import is_left_in_sandbox
from app.campaigns.run import controls
from app.campaigns.run.launch import launch
from app.campaigns.schemas import Draft
from app.db.series import Steps
from app.db.tables.campaigns import CampaignState, campaigns
from app.errors import ConflictError, InputError
from app.relay.settings import is_sandboxed
from app.service import Service

_DAY = 86400
_KEPT_BY_A_NEW_STEP = {
    *("list_ids", "excluded_list_ids", "from_email", "from_name", "reply_to", "postal_address"),
    *("language", "utm", "fallbacks", "notify", "metric", "time_zone", "quiet_hours"),
    *("time_zone_field", "arrive_at", "local_quiet_hours", "expected_recipients"),
}


def load_steps(conn: Connection, campaign_id: int) -> list[Campaign]:
    """In order. Each is its lineage's current member."""
    load_campaign(conn, campaign_id)
    ids = Steps(conn).of_series(campaign_id)
    # The first may have been a draft, and deleted.
    known = set(conn.scalars(select(campaigns.c.id).where(campaigns.c.id.in_(ids))))
    return [load_campaign(conn, each) for each in ids if each in known]


def _steps(service: Service, campaign_id: int) -> list[Campaign]:
    with service.db.snapshot() as conn:
        return load_steps(conn, campaign_id)


def add_step(service: Service, campaign_id: int, *, by: str) -> int:
    """Drafts a step a day after the last one, with that one's messages to rewrite."""
    steps = _steps(service, campaign_id)
    last = next((each for each in steps[::-1] if each.state != CampaignState.CANCELLED), steps[-1])
    if not last.traits.sends_mail or last.is_sample:
        raise ConflictError("A step can only follow mail to one of your own lists.")
    mailed = [each for each in last.draft.variants if not each.holdout]
    draft = Draft(
        **last.draft.model_dump(include=_KEPT_BY_A_NEW_STEP),
        name=f"{steps[0].name[:185]}, step {len(steps) + 1}",
        trigger=Trigger(on="campaign", campaign_id=last.id, delay_seconds=_DAY),
        variants=[each.model_copy(update={"prior": None, "name": ""}) for each in mailed],
    )
    return create_campaign(service, draft, by=by)


def launch_all(service: Service, campaign_id: int, *, by: str) -> None:
    """Launches the drafts, or none if one fails its checks."""
    drafts = [each for each in _steps(service, campaign_id) if each.state == CampaignState.DRAFT]
    if not drafts:
        raise ConflictError("No step of this series is a draft.")
    # The last goes first, so that nobody finds the next step missing. Its launch checks it.
    for step in drafts[:-1]:
        _require_ready(service, step.draft)
    for step in reversed(drafts):
        try:
            launch(service, step.id, by=by, revision=step.revision)
        except InputError as error:
            raise _about(step.draft, error) from None


def _require_ready(service: Service, draft: Draft, *excused: type[InputError]) -> None:
    for error in check_draft(service, draft).errors:
        if not isinstance(error, excused):
            raise _about(draft, error)


def _about(draft: Draft, error: InputError) -> InputError:
    return InputError(f"“{draft.name}”: {error.message}", error.field)


def pause(service: Service, campaign_id: int, *, by: str) -> None:
    _steer(service, campaign_id, "pause", partial(controls.pause, by=by))


def resume(service: Service, campaign_id: int, *, by: str, send_stale: bool = False) -> None:
    _steer(service, campaign_id, "resume", partial(controls.resume, by=by, send_stale=send_stale))


def cancel(service: Service, campaign_id: int, *, by: str) -> None:
    _steer(service, campaign_id, "cancel", partial(controls.cancel, by=by, keep_incumbent=False))


def _steer(
    service: Service, campaign_id: int, control: str, apply: Callable[[Service, int], None]
) -> None:
    steps = _steps(service, campaign_id)
    able = [each for each in steps if control in controls.allowed_controls(each)]
    if not able:
        raise ConflictError(f"This series has no step to {control}.")
    for step in able:
        apply(service, step.id)


def duplicate(service: Service, campaign_id: int, *, by: str) -> int:
    """Drafts a copy of each step, and returns the first. The copies name each other."""
    steps = _steps(service, campaign_id)
    copies = [duplicate_campaign(service, step.id, by=by) for step in steps]
    with service.db.snapshot() as conn:
        lineages = Steps(conn).lineages
        drafts = [load_campaign(conn, each).draft for each in copies]
    copy_of = {step.id: copy for step, copy in zip(steps, copies, strict=True)}
    for copy_id, draft in zip(copies, drafts, strict=True):
        renamed = {each: copy_of.get(lineages.current(each), each) for each in named_by(draft)}
        save_draft(service, copy_id, _naming(draft, renamed))
    return copies[0]


def _naming(draft: Draft, renamed: Mapping[int, int]) -> Draft:
    values = draft.model_dump()
    for part in filter(None, [values["trigger"], *values["activity"]]):
        part["campaign_id"] = renamed.get(part["campaign_id"])
    return Draft.model_validate(values)


def go_live(service: Service, campaign_id: int, *, by: str) -> None:
    """Replaces the steps that are in the sandbox by copies that send real mail.

    Each copy joins its original's lineage at its launch, so no reference needs to change.
    """
    if is_sandboxed(service):
        raise ConflictError("Set a relay first. Until then all mail goes to the sandbox.")
    with service.db.snapshot() as conn:
        originals = _bound_in_sandbox(conn, load_steps(conn, campaign_id))
    if not originals:
        raise ConflictError("No step of this series is running in the sandbox.")
    for step in originals:
        _require_ready(service, _live_copy(step), StillInSandboxError)
    for step in originals:
        copy_id = create_campaign(service, _live_copy(step), by=by)
        try:
            launch(service, copy_id, by=by)
        except (InputError, ConflictError):
            with suppress(ConflictError):
                delete_draft(service, copy_id)
            raise


def _live_copy(step: Campaign) -> Draft:
    start = None if step.started_at else step.draft.scheduled_at
    changes = {"copy_of": step.id, "replaces_id": None, "scheduled_at": start}
    return step.draft.model_copy(update=changes)


def _bound_in_sandbox(conn: Connection, steps: Sequence[Campaign]) -> list[Campaign]:
    """With the campaigns that conditions tie to them. Each comes after those that it names."""
    lineages = Steps(conn).lineages
    ids = conn.scalars(select(campaigns.c.id).where(IS_LISTENING, campaigns.c.sandboxed)).all()
    running = {each: load_campaign(conn, each) for each in ids}
    names = {
        each.id: set(map(lineages.current, named_by(each.draft))) & running.keys() - {each.id}
        for each in running.values()
    }
    bound = {each.id for each in steps if is_left_in_sandbox(each, has_relay=True)}
    groups = [{each, *named} for each, named in names.items()]
    while more := set().union(*(group for group in groups if group & bound)) - bound:
        bound |= more
    try:
        order = list(
            TopologicalSorter({each: names[each] for each in sorted(bound)}).static_order()
        )
    except CycleError:
        message = "These campaigns' conditions name each other, so none can go first."
        raise ConflictError(message) from None
    return [running[each] for each in order]
