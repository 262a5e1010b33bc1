"""A running campaign's readers, who click, and its owner, who keeps the live page open."""

import http.client
import time
from contextlib import closing

import requests
from sqlalchemy import func, or_, select

from app.campaigns.models import load_campaign
from app.db.tables.deliveries import deliveries
from app.mail.links import Links
from app.web.factory import create_app
from tests.support.readers import BROWSER
from tests.support.waiting import wait_for
from tests.support.web import signed_in

PATIENCE_SECONDS = 12 * 3600
LOOK_EVERY_SECONDS = 2
# Messages do not go out in strict order, so readers stay this far behind the latest.
IN_FLIGHT = 2000

_ROW = deliveries.c


class Onlookers:
    """Of each variant's readers, one in `clicks_every[name]` clicks."""

    def __init__(self, deployment, campaign_id, clicks_every):
        self.clicks = self.latest_sent = 0
        self.page_seconds = []
        self._deployment, self._id = deployment, campaign_id
        self._links = Links("", deployment.service.link_key)
        self._is_sent = (_ROW.campaign_id == campaign_id) & (_ROW.state == "sent")
        self._clicks_every = {each.id: clicks_every[each.name] for each in self._load().variants}
        self._read_up_to = 0
        self._look_at = 0.0
        cookie = signed_in(create_app(deployment.service)).get_cookie("testroll_session")
        self._cookies = {cookie.key: cookie.value}

    def wait_until(self, condition):
        """`condition` takes the campaign, which is returned."""

        def reached():
            campaign = self._load()
            assert campaign.state not in ("review", "paused"), campaign.review_reasons
            if condition(campaign):
                return campaign
            if time.monotonic() > self._look_at:
                self._look()
            return None

        return wait_for(reached, PATIENCE_SECONDS)

    def click(self, up_to_position):
        unread = _ROW.position.between(self._read_up_to, up_to_position - 1)
        clickers = or_(
            *(
                (_ROW.variant_id == variant_id) & (_ROW.position % every == 0)
                for variant_id, every in self._clicks_every.items()
            )
        )
        with self._deployment.service.db.read() as conn:
            ids = conn.scalars(select(_ROW.id).where(self._is_sent, unread, clickers)).all()
        self._read_up_to = max(self._read_up_to, up_to_position)
        for delivery_id in ids:
            self._follow(self._links.click(delivery_id, 0))

    def open(self, path):
        """Reads the whole answer, and returns only how many lines it had."""
        options = {"cookies": self._cookies, "allow_redirects": False, "timeout": 600}
        with requests.get(f"{self._deployment.url}{path}", stream=True, **options) as response:
            assert response.status_code == 200, (path, response.status_code)
            return sum(chunk.count(b"\n") for chunk in response.iter_content(1 << 20))

    def _look(self):
        started = time.monotonic()
        self._look_at = started + LOOK_EVERY_SECONDS
        self.open(f"/campaigns/{self._id}")
        self.page_seconds.append(time.monotonic() - started)
        with self._deployment.service.db.read() as conn:
            latest = conn.scalar(select(func.max(_ROW.position)).where(self._is_sent))
        self.latest_sent = latest or 0
        self.click(self.latest_sent - IN_FLIGHT)

    def _follow(self, path):
        with closing(http.client.HTTPConnection("127.0.0.1", self._deployment.port)) as connection:
            connection.request("GET", path, headers={"User-Agent": BROWSER})
            assert connection.getresponse().status == 302
        self.clicks += 1

    def _load(self):
        with self._deployment.service.db.read() as conn:
            return load_campaign(conn, self._id)
