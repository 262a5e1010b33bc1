"""A draft's plan in the API, with the advice that the editor shows."""

from pydantic import BaseModel, Field

from app.audience.selection.query import count
from app.campaigns.channels import channel_of
from app.campaigns.draft.advice import FEW_RESPONSES, Advice, Remedy
from app.campaigns.draft.checks import given_population
from app.campaigns.draft.outlook import Outlook
from app.campaigns.models import Campaign
from app.db.tables.campaigns import CampaignState
from app.errors import ConflictError, InputError
from app.service import Service


class TimedOutlook(Outlook):
    seconds: int


class DraftPlan(BaseModel):
    population: int
    sizes: list[int] = Field(description="Of the first wave.")
    expected: Outlook
    with_one_more_variant: Outlook | None = Field(description="Null if there is no room for one.")
    variants_that_pay: int = Field(
        description="Not counting a holdout. One more pays while it adds at least one response."
    )
    by_deadline: list[TimedOutlook] = Field(
        description="Or by window, for a fixed one. Empty with typed priors, for an ongoing "
        "campaign, and outside email."
    )
    has_little_to_gain: bool = Field(description=f"Under {FEW_RESPONSES} responses.")
    remedies: list[Remedy] = Field(description="What would help, if there is little to gain.")


def plan_of(service: Service, campaign: Campaign) -> DraftPlan:
    if campaign.state != CampaignState.DRAFT:
        raise ConflictError("This campaign has been launched. Its plan is in the campaign itself.")
    draft = campaign.draft
    if all(variant.holdout for variant in draft.variants):
        raise InputError("Add a variant that is not a holdout.", "variants")
    with service.db.read() as conn:
        given = given_population(conn, campaign.id, draft)
        size = count(conn, draft.audience) if draft.list_ids and not draft.trigger else given or 0
        plan = channel_of(draft).plan(service, conn, draft, size)
        advice = Advice(service, conn, draft, size, plan)
        return DraftPlan(
            population=plan.population,
            sizes=plan.sizes,
            expected=advice.outlook,
            with_one_more_variant=advice.one_more,
            variants_that_pay=advice.variants_that_pay,
            by_deadline=[TimedOutlook(**dict(o), seconds=s) for s, o in advice.by_time.items()],
            has_little_to_gain=advice.has_little_to_gain,
            remedies=advice.remedies,
        )
