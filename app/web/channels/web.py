"""The pages of a test on a web page."""

from dataclasses import replace
from datetime import timedelta

from sqlalchemy import Connection

from app.campaigns.channels.web import visitors
from app.campaigns.models import Campaign, required
from app.settings import base_url
from app.web.channels import Pages
from app.web.context import current_service
from app.web.editor import flag
from app.web.editor.advice import advised
from app.web.editor.steps import STEPS, Step
from app.web.pages.campaigns import live_page

_SDK_TYPES = {bool: "boolean", int: "integer", float: "float", str: "string", dict: "object"}


def _live_page(conn: Connection, campaign: Campaign) -> str:
    buyers = visitors.outcome_of(conn, campaign).buyers
    seconds = buyers.matches["at"]
    first_order_at = buyers.start + timedelta(seconds=seconds.min()) if len(seconds) else None
    default = (campaign.winner or campaign.variants[0]).payload
    return live_page(
        conn,
        campaign,
        "campaigns/web.html",
        first_evaluated_at=visitors.flag_of(conn, campaign).first_evaluated_at,
        first_order_at=first_order_at,
        kept_for=visitors.KEPT_FOR,
        deleted_at=visitors.deletion_time(campaign),
        address=base_url(current_service()),
        key=required(campaign.key),
        python_default=repr(default),
        sdk_type=_SDK_TYPES[type(default)],
    )


PAGES = Pages(
    {
        "audience": Step(
            "Flag and variants",
            flag.read,
            advised(flag.view),
            r"name|key|variants(?!\.\d+\.prior)",
            "campaigns/edit/flag.html",
        ),
        "plan": replace(STEPS["plan"], template="campaigns/edit/flag_plan.html"),
        "review": STEPS["review"],
    },
    _live_page,
)
