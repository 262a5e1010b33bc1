"""What a channel does. The plan, the decision, the notices and the history are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, Select

from app.campaigns.draft.plan import plan_draft
from app.campaigns.models import Campaign, FrozenPlan, required
from app.campaigns.run.shuffle import Pile
from app.campaigns.schemas import Draft
from app.errors import InputError, UserError
from app.mail.message import CompiledMessage
from app.responses.spending import Buyers
from app.service import Service
from app.stats.paper.arms import Sample


@dataclass
class Checks:
    """The result of the checks. Each error and warning has a `message` and a `field`."""

    errors: list[InputError] = field(default_factory=list)
    warnings: list[UserError] = field(default_factory=list)
    plan: FrozenPlan | None = None
    messages: dict[int, CompiledMessage] = field(default_factory=dict)

    def add(self, findings: Iterable[UserError]) -> None:
        for each in findings:
            if isinstance(each, InputError):
                self.errors.append(each)
            else:
                self.warnings.append(each)


class Roll(NamedTuple):
    """Who gets the winner: how many, and the campaign's `released` from now on."""

    size: int
    released: int
    first_position: int = 0


class Selected(NamedTuple):
    """The people whom `run/selection.py` has found, for their channel to store."""

    campaign: Campaign
    # As they were read, and shuffled.
    everyone: Pile
    order: Pile
    # A short transaction, which fails once the campaign no longer wants them.
    write: Callable[[], AbstractContextManager[Connection]]


class Channel(ABC):
    @abstractmethod
    def validation_errors(self, conn: Connection, draft: Draft) -> Iterator[InputError]:
        """What is given wrongly for this channel. What is only missing is left to `check`."""

    def given_population(self, conn: Connection, campaign_id: int) -> int | None:
        """How many people a draft has from elsewhere than its lists, if it has any."""
        return None

    def given_people(self, conn: Connection, campaign: Campaign) -> Select[int] | None:
        """The numbers of those of them who are left. None for a campaign of lists."""
        return None

    def plan(self, service: Service, conn: Connection, draft: Draft, size: int) -> FrozenPlan:
        """Plans for an audience of `size`, or for those who are expected."""
        return plan_draft(conn, draft, size)

    @abstractmethod
    def check(
        self, service: Service, draft: Draft, size: int | None, *, with_plan: bool, with_links: bool
    ) -> Checks:
        """The channel's own checks before launch, and the plan. A `size` of None is counted."""

    @abstractmethod
    def launch(self, service: Service, campaign: Campaign, by: str, seed: int) -> None:
        """Checks the draft, freezes it and starts it."""

    def store_selected(self, selected: Selected) -> None:  # noqa: B027
        """Stores them a part at a time. They count only once the campaign's `enrolled` is set."""

    def discard_selected(self, conn: Connection, campaign: Campaign) -> bool:
        """Deletes some of what a selection stored before it broke off. False if nothing is left."""
        return False

    def start_selected(self, conn: Connection, campaign: Campaign, order: Pile) -> None:  # noqa: B027
        """Called in the selection's last transaction, once the plan is stored."""

    @abstractmethod
    def take_step(self, service: Service, campaign: Campaign) -> None:
        """Called by a worker once `next_step_at` has come."""

    @abstractmethod
    def count_samples(
        self, conn: Connection, campaign: Campaign, wave: int, until: datetime | None
    ) -> dict[int, Sample]:
        """The responses by variant id. Wave 0 is the roll."""

    def responders(
        self, conn: Connection, campaign: Campaign, until: datetime | None = None
    ) -> Buyers | None:
        """Who met the goal, when, and what they spent. None where only counts are kept.

        With `until`, it is for the decision, and may be of the test alone.
        """
        return None

    def buyers(self, conn: Connection, campaign: Campaign) -> Buyers:
        """Who has ordered so far, whatever the goal."""
        return required(self.responders(conn, campaign))

    @abstractmethod
    def end_test(self, conn: Connection, campaign: Campaign, by: str | None) -> Roll:
        """Called in the decision's transaction, before it is stored."""

    def count_tested(self, conn: Connection, campaign: Campaign) -> int:
        """Those in the test so far. Where people arrive over time, it fills slowly."""
        return campaign.tested

    def count_rolled(self, conn: Connection, campaign: Campaign) -> int:
        """Those who have had the winner since the decision."""
        return required(campaign.decision).roll_size

    def start_roll(self, conn: Connection, campaign: Campaign) -> None:  # noqa: B027
        """Called in the decision's transaction, once it is stored."""

    @abstractmethod
    def delivery_counts(self, conn: Connection, campaign: Campaign) -> dict[str, int]:
        """People by `DeliveryState`, with every state."""

    def awaited_action(self, campaign: Campaign) -> str | None:
        """What a person must do before the campaign can go on, other than choose."""
        return None

    def recipient_table(self, service: Service, campaign: Campaign) -> Iterator[dict[str, object]]:
        """For the export of a campaign without deliveries: a row for each person who is known."""
        return iter(())
