"""One connection to the relay, sending one message after another."""

import asyncio
import time
from dataclasses import dataclass

from app.delivery.composer import Composer
from app.delivery.holds import Trouble
from app.delivery.leases import LOST_ANSWER, Lease
from app.delivery.parcels import Outcome, Parcel, returned
from app.delivery.sender.judge import Judge
from app.delivery.sender.ledger import Ledger
from app.delivery.sender.supply import Supply
from app.delivery.sender.witness import find_witness
from app.errors import InputError, UserError
from app.mail.smtp.client import Client
from app.mail.smtp.endpoint import Endpoint
from app.mail.smtp.failures import SmtpError
from app.service import Service

# After the relay has refused this connection while it keeps others.
REST_SECONDS = 5


@dataclass
class Shared:
    service: Service
    endpoint: Endpoint
    lease: Lease
    ledger: Ledger
    supply: Supply
    judge: Judge
    composer: Composer
    # Open, or being opened.
    connections: int = 0

    def render_ahead(self) -> None:
        """Uses the time in which the relay or the database works."""
        for parcel in self.supply.unrendered():
            self.composer.render_ahead(parcel)


class Lane:
    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._client: Client | None = None
        self._must_rest = False
        # While this is false the lane can be cancelled, and nothing is left in doubt.
        self.is_past_the_dot = False

    async def run(self) -> None:
        supply = self._shared.supply
        while parcel := await supply.take():
            outcome = None
            try:
                outcome = await self._deliver(parcel)
            finally:
                if outcome is None:
                    self._hang_up()
                    outcome = (
                        Outcome(parcel, "unknown", LOST_ANSWER) if self.is_past_the_dot else None
                    )
                self.is_past_the_dot = False
                supply.finish(outcome or returned(parcel))
            if self._must_rest:
                self._must_rest = False
                await asyncio.sleep(REST_SECONDS)

    async def quit(self) -> None:
        if self._client:
            await self._client.quit()

    async def _deliver(self, parcel: Parcel) -> Outcome:
        shared = self._shared
        try:
            shared.composer.prepare(parcel)
        except UserError as error:
            shared.judge.hold(parcel, Trouble.of_content(error))
            return returned(parcel)
        try:
            data = shared.composer.render(parcel)
        except InputError as error:
            # Nothing else here lets the other lanes run, and a whole list may fail like this.
            await asyncio.sleep(0)
            return Outcome(parcel, "failed", error.message)
        try:
            client = await self._connection()
        except SmtpError as error:
            if shared.connections == 0:
                return shared.judge.failed(parcel, error, connection_was_used=False)
            self._must_rest = True
            return returned(parcel)
        if (wait := parcel.not_before - time.time()) > 0:
            await asyncio.sleep(wait)
        shared.ledger.busy += 1
        try:
            return await self._transmit(client, parcel, data)
        except SmtpError as error:
            if shared.judge.wants_witness(parcel, error) and await self._takes_another(
                client, parcel
            ):
                return shared.judge.refused_alone(parcel, error)
            return shared.judge.failed(parcel, error, connection_was_used=client.accepted > 0)
        finally:
            shared.ledger.busy -= 1
            if not client.is_open:
                self._hang_up()

    async def _transmit(self, client: Client, parcel: Parcel, data: bytes) -> Outcome:
        shared = self._shared
        await client.offer(parcel.batch.campaign.from_email, parcel.contact.email, data)
        if await shared.ledger.attempt(parcel):
            await client.check_offer()
            if shared.lease.is_held:
                self.is_past_the_dot = True
                asyncio.get_running_loop().call_soon(shared.render_ahead)
                return shared.judge.accepted(parcel, await client.commit())
        client.abort()
        # The campaign may have been paused, and then the rest would be denied one by one.
        shared.supply.withdraw(parcel.batch.campaign.id)
        return returned(parcel)

    async def _takes_another(self, client: Client, parcel: Parcel) -> bool:
        """Whether the relay would still take mail for someone whom it took mail for before."""
        campaign = parcel.batch.campaign
        with self._shared.service.db.read() as conn:
            witness = find_witness(conn, campaign, parcel.contact.email)
        return witness is not None and await client.would_accept(campaign.from_email, witness)

    async def _connection(self) -> Client:
        if self._client and self._client.is_open:
            return self._client
        self._hang_up()
        self._shared.connections += 1
        try:
            self._client = await Client.connect(self._shared.endpoint)
        except SmtpError:
            self._shared.connections -= 1
            raise
        return self._client

    def _hang_up(self) -> None:
        if self._client:
            self._client.abort()
            self._client = None
            self._shared.connections -= 1
