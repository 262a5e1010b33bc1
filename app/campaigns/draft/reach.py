"""Fits a plan to the people whom its test can use. A test of clicks or opens needs the tracked."""

from dataclasses import replace

from sqlalchemy import ColumnElement, Connection, func, select, text

from app.audience.selection.query import contact_ids, count
from app.campaigns.draft.plan import plan_draft
from app.campaigns.models import FrozenPlan
from app.campaigns.schemas import Draft
from app.db.tables.audience import contacts
from app.delivery.pending_imports import pending_imports
from app.errors import InputError
from app.formatting import plural
from app.relay.settings import RelaySettings
from app.settings import tracking_setting
from app.stats.waves.deadline import MAX_SHARE_OF_REMAINING
from app.tracking import TRACKED_METRICS, is_tracked

# Spelled as in the partial index.
_REFUSED = select(contacts.c.id).where(text("tracking IS FALSE")).correlate(None)


class EstimatedSize(int):
    """Of an audience, from a sample. Its selection counts it, and plans again."""

    untracked = 0


def kept_from_test(conn: Connection, draft: Draft) -> ColumnElement[bool] | None:
    """A condition on `contacts`: they are untracked, and so must stay out. None if nobody must."""
    is_test = draft.traits.sends_mail and len(draft.variants) > 1
    if not (is_test and draft.metric in TRACKED_METRICS and draft.list_ids):
        return None
    if tracking_setting(conn) != "everyone":
        return ~is_tracked(conn)
    # Ordered, so that no planner is tempted to scan the table for it.
    if conn.scalar(_REFUSED.order_by(contacts.c.id).limit(1)):
        return contacts.c.id.in_(_REFUSED)
    return None


def is_being_imported(conn: Connection, draft: Draft) -> bool:
    """Whether the audience's own lists are still growing, so that it cannot be judged yet."""
    pending = pending_imports(conn)
    return any(each.list_id in draft.list_ids and not each.is_stopped for each in pending)


def plan_for_audience(
    conn: Connection, draft: Draft, population: int, relay: RelaySettings
) -> FrozenPlan:
    """Everyone gains from the winner, so the test is sized for all and then cut to the tracked."""
    variants = len(draft.variants)
    least = variants * (draft.test_size or 1)
    is_open = draft.trigger is not None or is_being_imported(conn, draft)
    plan = plan_draft(conn, draft, max(population, least) if is_open else population, relay)
    if (is_untracked := kept_from_test(conn, draft)) is None:
        return plan
    if isinstance(population, EstimatedSize):
        left_out = population.untracked
    else:
        untracked = contact_ids(conn, draft.audience).where(is_untracked)
        left_out = conn.execute(select(func.count()).select_from(untracked.subquery())).scalar_one()
    # Arrivals are taken to answer as the lists' members did. Only this needs their number.
    if draft.trigger and left_out:
        population = count(conn, draft.audience)
    tracked = plan.population - plan.population * left_out // max(population, 1)
    if is_open and tracking_setting(conn) == "nobody":
        raise _too_few(draft, 0)
    if tracked >= least:
        return within_tracked(plan, tracked, is_chosen=bool(draft.test_size)) if left_out else plan
    if is_open:
        return plan.model_copy(update={"tracked": tracked})
    raise _too_few(draft, tracked)


def _too_few(draft: Draft, tracked: int) -> InputError:
    variants = len(draft.variants)
    if tracked >= variants:
        return InputError(
            f"With {plural(tracked, 'tracked recipient')}, each variant can be tested on at most "
            f"{tracked // variants:,}.",
            "test_size",
        )
    who = f"Only {tracked:,} of this audience" if tracked else "Nobody in this audience"
    return InputError(
        f"{who} can be tracked, so a test of {draft.metric}s cannot find a winner. Make orders or "
        "revenue the goal, or send one variant.",
        "metric",
    )


def within_tracked(plan: FrozenPlan, tracked: int, *, is_chosen: bool) -> FrozenPlan:
    schedule, sizes, room = plan.schedule, plan.sizes, tracked
    if schedule:
        schedule = replace(schedule, max_tested=min(schedule.max_tested or tracked, tracked))
        if len(schedule.window_ends) > 1 and not is_chosen:
            room = max(int(MAX_SHARE_OF_REMAINING * tracked), len(sizes))
    if sum(sizes) > room:
        # One place is set aside for each variant, so that rounding leaves none out.
        spare = room - len(sizes)
        sizes = [size and 1 + size * spare // sum(sizes) for size in sizes]
    return plan.model_copy(update={"sizes": sizes, "schedule": schedule, "tracked": tracked})
