"""The file channel: a person downloads each batch, sends it, and says when it went out.

| State     | Waits for                                   | Next state               |
| --------- | ------------------------------------------- | ------------------------ |
| scheduled | Its people to be selected                   | testing, review, rolling |
| testing   | The test's batch to be marked as sent       | waiting                  |
| waiting   | The window to end                           | review, rolling          |
| review    | A person to add late results, and to choose | rolling                  |
| rolling   | The roll's batch to be marked as sent       | done                     |
"""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime

from sqlalchemy import Connection, Select, func, select

from app.audience.search import all_pages
from app.audience.selection.query import condition_errors, count, field_names
from app.campaigns import notices
from app.campaigns.channels.file import batches
from app.campaigns.channels.file.customers import (
    CustomerFile,
    adopt,
    create_file,
    discard_contacts,
    file_of,
    store_contacts,
)
from app.campaigns.channels.file.results import buyers, responders
from app.campaigns.channels.interface import Channel, Checks, Roll, Selected
from app.campaigns.draft.checks import goes_to_demo
from app.campaigns.lifecycle import update_last_wave
from app.campaigns.models import Campaign, FrozenPlan, load_campaign, required
from app.campaigns.run.decision import (
    conclude,
    data_quality_reasons,
    decide,
    record_window,
    request_review,
)
from app.campaigns.run.estimate import estimate_audience
from app.campaigns.run.launch import checked_plan, count_audience, fix_audience, freeze
from app.campaigns.run.results import TestResults, count_results, wave_samples
from app.campaigns.run.selection import select_now
from app.campaigns.run.shuffle import Pile
from app.campaigns.schemas import Draft
from app.campaigns.state import update_campaign
from app.clock import now
from app.db.tables.audience import contacts
from app.db.tables.batches import customers
from app.db.tables.campaigns import CampaignState
from app.errors import ConflictError, InputError
from app.responses.spending import Buyers
from app.service import Service
from app.stats.paper.arms import Sample

_ON_CONTACTS = (
    *("excluded_list_ids", "conditions", "activity", "segment_ids"),
    *("excluded_campaign_ids", "required_fields"),
)
_LATE_RESULTS = "The window has ended. Add any results that are still missing before you choose."


class FileChannel(Channel):
    def validation_errors(self, conn: Connection, draft: Draft) -> Iterator[InputError]:
        for name in ("key", "expected_recipients", "replaces_id"):
            if getattr(draft, name):
                yield InputError("This is not for a campaign that you send yourself.", name)
        if goes_to_demo(conn, draft):
            yield InputError("The sample list's people are made up. Choose your own.", "list_ids")

    def given_population(self, conn: Connection, campaign_id: int) -> int | None:
        file = file_of(conn, campaign_id)
        return file.size if file else None

    def given_people(self, conn: Connection, campaign: Campaign) -> Select[int] | None:
        if campaign.draft.list_ids or file_of(conn, campaign.id) is None:
            return None
        kept = select(customers.c.number).where(~customers.c.is_left_out)
        return kept.where(batches.in_file(conn, campaign))

    def plan(self, service: Service, conn: Connection, draft: Draft, size: int) -> FrozenPlan:
        if not (size or draft.list_ids):
            raise InputError("Upload a file of customers, or choose a list.", "list_ids")
        return super().plan(service, conn, draft, size)

    def check(
        self, service: Service, draft: Draft, size: int | None, *, with_plan: bool, with_links: bool
    ) -> Checks:
        checks = Checks()
        with service.db.read() as conn:
            if draft.list_ids:
                checks.errors += condition_errors(conn, draft.audience)
            elif size and (names := [name for name in _ON_CONTACTS if getattr(draft, name)]):
                message = "This chooses among contacts, so it cannot apply to an uploaded file."
                checks.errors.append(InputError(message, names[0]))
            try:
                if with_plan:
                    size = count(conn, draft.audience) if size is None else size
                    checks.plan = self.plan(service, conn, draft, size)
            except InputError as error:
                checks.errors.append(error)
        return checks

    def launch(self, service: Service, campaign: Campaign, by: str, seed: int) -> None:
        draft = campaign.draft
        with service.db.read() as conn:
            estimate = estimate_audience(conn, draft)
        with service.db.snapshot() as conn:
            batches.require_no_import(conn, campaign)
            counted = count_audience(conn, campaign, estimate)
            header = field_names(conn, draft.audience)
        plan = checked_plan(service, draft, counted.size)
        plan = plan.model_copy(update={"is_estimate": bool(estimate)})
        with service.db.write() as conn:
            freeze(conn, campaign, plan, by, seed, enrolled=None, next_step_at=now())
            if draft.list_ids:
                file_id = create_file(conn, campaign.id)
                adopt(conn, campaign.id, CustomerFile(file_id, None, header, 0, []))
            selection = counted.queue(conn, campaign.id)
        if selection:
            select_now(service, selection)

    def store_selected(self, selected: Selected) -> None:
        if selected.campaign.draft.list_ids:
            store_contacts(selected)

    def discard_selected(self, conn: Connection, campaign: Campaign) -> bool:
        return bool(campaign.draft.list_ids) and discard_contacts(conn, campaign.id)

    def start_selected(self, conn: Connection, campaign: Campaign, order: Pile) -> None:
        if campaign.draft.list_ids:
            adopt(conn, campaign.id, required(file_of(conn, campaign.id))._replace(size=order.size))
        update_campaign(conn, campaign, enrolled=order.size, started_at=now(), next_step_at=None)
        _start(conn, load_campaign(conn, campaign.id), order)

    def take_step(self, service: Service, campaign: Campaign) -> None:
        if campaign.state == CampaignState.SCHEDULED:
            fix_audience(service, campaign)
            return
        if campaign.state != CampaignState.WAITING:
            with service.db.write() as conn:
                update_campaign(conn, campaign, next_step_at=None)
            return
        ends_at = required(campaign.waves[-1].window_ends_at)
        with service.db.snapshot() as conn:
            results = count_results(conn, campaign, ends_at)
            doubts = data_quality_reasons(conn, results, ends_at)
        reasons = [f"As the window ended: {doubt}" for doubt in doubts]
        if reasons or campaign.approval or not results.has_evidence:
            reasons.append(_LATE_RESULTS)
        with service.db.write() as conn:
            record_window(conn, results)
            conclude(conn, results, reasons)

    def count_samples(
        self, conn: Connection, campaign: Campaign, wave: int, until: datetime | None
    ) -> dict[int, Sample]:
        batch = next((b for b in batches.batches_of(conn, campaign) if b.wave == wave), None)
        if batch is None or batch.sent_at is None:
            return {}
        # However late the results come, the priors describe the response within the window.
        ends_at = campaign.waves[-1].window_ends_at if wave else None
        people = responders(conn, campaign, min(filter(None, (until, ends_at)), default=None))
        return {
            variant.id: Sample(size) + people.sample(campaign.metric, wave, variant.id)
            for variant, size in zip(campaign.variants, batch.sizes, strict=True)
        }

    def responders(
        self, conn: Connection, campaign: Campaign, until: datetime | None = None
    ) -> Buyers:
        return responders(conn, campaign, until)

    def buyers(self, conn: Connection, campaign: Campaign) -> Buyers:
        return buyers(conn, campaign)

    def end_test(self, conn: Connection, campaign: Campaign, by: str | None) -> Roll:
        if campaign.waves and campaign.waves[-1].sent_at is None:
            # Its file may be at the printer's, so its people cannot simply join the roll.
            raise ConflictError("Say first that the test's batch has been sent, or cancel.")
        if campaign.waves and now() >= required(campaign.waves[-1].window_ends_at):
            # Priors learn from these counts, which must hold the results that came late.
            load_campaign(conn, campaign.id, lock=True)
            samples = [asdict(sample) for sample in wave_samples(conn, campaign, 1)]
            update_last_wave(conn, campaign, samples=samples)
        return Roll(campaign.plan.population - campaign.tested, campaign.plan.population)

    def start_roll(self, conn: Connection, campaign: Campaign) -> None:
        batches.draw_roll(conn, campaign)

    def delivery_counts(self, conn: Connection, campaign: Campaign) -> dict[str, int]:
        return batches.count_people(conn, campaign)

    def awaited_action(self, campaign: Campaign) -> str | None:
        part = {CampaignState.TESTING: "test", CampaignState.ROLLING: "roll"}.get(campaign.state)
        return part and f"Download the {part}'s batch, send it, and say when it went out."

    def recipient_table(self, service: Service, campaign: Campaign) -> Iterator[dict[str, object]]:
        if not campaign.enrolled:
            return
        with service.db.snapshot() as conn:
            own = batches.in_file(conn, campaign)
            spent = {each.position: each for each in responders(conn, campaign)}
        names = {variant.id: variant.name for variant in campaign.variants}
        email = func.coalesce(contacts.c.email, customers.c.email_key).label("email")
        query = select(*customers.c["number", "customer_id", "variant_id", "is_left_out"], email)
        query = query.outerjoin(contacts, contacts.c.id == customers.c.contact_id).where(own)
        for row in all_pages(service, query, customers.c.number):
            buyer = spent.get(row.number)
            yield {
                "customer_id": row.customer_id,
                "email": row.email,
                "variant": names.get(row.variant_id or campaign.winner_id or 0),
                "part": "test" if row.variant_id else "roll",
                "left_out": "yes" if row.is_left_out else "no",
                "responded": "yes" if buyer and buyer.converted else None,
                "revenue": buyer and buyer.revenue,
            }


def _start(conn: Connection, campaign: Campaign, order: Pile) -> None:
    if any(campaign.plan.sizes):
        batches.draw_test(conn, campaign, order)
    elif campaign.approval and campaign.is_test:
        request_review(conn, campaign, [notices.APPROVAL])
    else:
        decide(conn, TestResults(campaign, []))


CHANNEL = FileChannel()
