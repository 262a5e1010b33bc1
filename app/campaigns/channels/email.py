"""The email channel: the sender gives each contact their variant, and links bring responses."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import Connection, func, select

from app.campaigns import lifecycle
from app.campaigns.channels.interface import Channel, Checks, Roll, Selected
from app.campaigns.draft import mail_checks
from app.campaigns.draft.reach import plan_for_audience
from app.campaigns.models import Campaign, FrozenPlan, delivery_counts, load_campaign, required
from app.campaigns.ongoing.progress import count_rolled
from app.campaigns.run.launch import launch_mail
from app.campaigns.run.recipients import discard_parts, store_parts, withdraw_unsent_test
from app.campaigns.run.timing import time_afresh
from app.campaigns.schemas import Draft
from app.db.tables.deliveries import deliveries
from app.errors import InputError
from app.relay.settings import RelaySettings
from app.responses.attribution import buyers, buyers_so_far
from app.responses.cohorts import in_test
from app.responses.counts import ORDER_METRICS, count_samples
from app.responses.spending import Buyers
from app.service import Service
from app.stats.paper.arms import Sample


class EmailChannel(Channel):
    def validation_errors(self, conn: Connection, draft: Draft) -> Iterator[InputError]:
        return mail_checks.validation_errors(conn, draft)

    def plan(self, service: Service, conn: Connection, draft: Draft, size: int) -> FrozenPlan:
        return plan_for_audience(conn, draft, size, RelaySettings.load(service))

    def check(
        self, service: Service, draft: Draft, size: int | None, *, with_plan: bool, with_links: bool
    ) -> Checks:
        return mail_checks.check_mail(
            service, draft, size, with_plan=with_plan, with_links=with_links
        )

    def launch(self, service: Service, campaign: Campaign, by: str, seed: int) -> None:
        launch_mail(service, campaign, by, seed)

    def store_selected(self, selected: Selected) -> None:
        store_parts(selected)

    def discard_selected(self, conn: Connection, campaign: Campaign) -> bool:
        return discard_parts(conn, campaign.id)

    def take_step(self, service: Service, campaign: Campaign) -> None:
        lifecycle.take_mail_step(service, campaign)

    def count_samples(
        self, conn: Connection, campaign: Campaign, wave: int, until: datetime | None
    ) -> dict[int, Sample]:
        return count_samples(conn, campaign, wave, until)

    def responders(
        self, conn: Connection, campaign: Campaign, until: datetime | None = None
    ) -> Buyers | None:
        if campaign.metric not in ORDER_METRICS:
            return None
        if until:
            return buyers(conn, campaign, until, deliveries.c.wave > 0)
        return buyers_so_far(conn, campaign)

    def buyers(self, conn: Connection, campaign: Campaign) -> Buyers:
        return buyers_so_far(conn, campaign)

    def end_test(self, conn: Connection, campaign: Campaign, by: str | None) -> Roll:
        population = campaign.plan.population
        time_afresh(conn, campaign)
        if campaign.is_ongoing:
            # Admissions change no revision, so `campaign` may be behind.
            released = required(load_campaign(conn, campaign.id, lock=True).enrolled)
            first = released - withdraw_unsent_test(conn, campaign)
            # Only a forecast. If more have arrived than were expected, as many again are assumed.
            return Roll(max(population - first, 0) or first, released, first)
        unsent = withdraw_unsent_test(conn, campaign) if by or campaign.plan.schedule else 0
        return Roll(population - campaign.tested + unsent, population)

    def count_tested(self, conn: Connection, campaign: Campaign) -> int:
        return conn.execute(select(func.count()).where(in_test(conn, campaign))).scalar_one()

    def count_rolled(self, conn: Connection, campaign: Campaign) -> int:
        return count_rolled(conn, [campaign.id])[campaign.id]

    def delivery_counts(self, conn: Connection, campaign: Campaign) -> dict[str, int]:
        return delivery_counts(conn, campaign)


CHANNEL = EmailChannel()
