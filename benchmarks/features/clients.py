"""Who calls the installation: an admin, a program, and a reader. No socket lies between."""

from pathlib import Path

from sqlalchemy import select

from app.accounts import password_links
from app.db.engine import Database
from app.db.tables.signups import signup_forms
from app.mail.links import Links
from app.relay import sandbox
from app.responses.tracking.recorder import wait_until_stored
from app.web import warm_up
from app.web.editor import audience
from app.web.factory import create_app
from benchmarks.features.measuring import read
from tests.support.web import add_user, signed_in, with_token

_MESSAGE = b"Subject: Hello\r\nContent-Type: text/html\r\n\r\n<p>Hello</p>"


class Clients:
    def __init__(self, service, ids, size, compiled_templates=None):
        self.service, self.ids, self.size = service, ids, size
        self.app = app = create_app(service)
        self.admin, self.api, self.reader = signed_in(app), with_token(app), app.test_client()
        app.jinja_env.bytecode_cache = compiled_templates
        # As a web process does after its start.
        for step in warm_up.steps(app):
            step()
        self.links, guest = Links("", service.link_key), add_user(service, "viewer")
        with service.db.write() as conn:
            self.password_path = password_links.password_path(conn, guest)
            self.form_key = conn.scalar(select(signup_forms.c.key))
            sandbox.store(conn, None, [("kim@example.com", sandbox.compress(_MESSAGE))])
        with Path(app.static_folder, "sample-product.png").open("rb") as file:
            url = self.call("POST", "/api/v1/images", data={"file": file})["url"]
        for kind in ("welcome", "win-back"):
            series = {"starter": kind, "list_id": 1, "site": "https://shop.example.com"}
            steps = self.call("POST", "/api/v1/campaigns/series", json=series)["steps"]
            ids[f"{kind} draft"] = steps[0]["id"]
        self.image = url.rpartition("/")[2]

    def of(self, path):
        if path.startswith("/api/"):
            return self.api
        return self.reader if path.startswith(("/m/", "/hooks/")) else self.admin

    def call(self, method, path, *statuses, **options):
        return read(self.of(path).open(path, method=method, **options), *statuses)

    def forget(self):
        """Drops what a process keeps of a database, mostly with its engines, for a first view."""
        wait_until_stored(self.service)
        audience._kept.clear()
        self.service.db.close()
        # The service is frozen, and the application holds on to it.
        object.__setattr__(self.service, "db", Database(self.service.config.sqlalchemy_url))
        with self.service.db.read(), self.service.db.write():
            pass
