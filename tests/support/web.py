"""The web application in the test's own process, for Flask's client and for a browser."""

import os
import threading
from functools import cache

import pytest
from axe_playwright_python.sync_playwright import Axe
from flask.testing import FlaskClient
from itsdangerous import URLSafeTimedSerializer
from jinja2 import FileSystemBytecodeCache
from werkzeug.serving import make_server

from app.accounts import api_tokens, login, users
from app.accounts.hashing import hash_password
from app.responses.tracking.recorder import wait_until_stored
from app.web.factory import create_app

PASSWORD = "correct horse battery"
WIDE, NARROW = {"width": 1280, "height": 900}, {"width": 390, "height": 844}
SCREENSHOTS = os.environ.get("TESTROLL_SCREENSHOTS")
CSRF_SECRET = "known to the tests"


@cache
def _password_hash():
    return hash_password(PASSWORD)


def add_user(service, role="admin", email=None):
    email = email or f"{role}@example.com"
    with service.db.write() as conn:
        found = users.find_user(conn, email)
        return found or users.add_user(conn, email, role, role.title(), _password_hash())


class Visitor(FlaskClient):
    """Sends a valid CSRF token with each request, as the pages' forms and scripts do."""

    def open(self, *args, **kwargs):
        if self.get_cookie("testroll_session") is None or self._session_lacks_token():
            with self.session_transaction() as session:
                session["csrf_token"] = CSRF_SECRET
        return super().open(*args, **kwargs)

    def _session_lacks_token(self):
        serializer = self.application.session_interface.get_signing_serializer(self.application)
        stored = serializer.loads(self.get_cookie("testroll_session").value)
        return stored.get("csrf_token") != CSRF_SECRET


def visitor(app):
    client = Visitor(app, app.response_class, use_cookies=True)
    signer = URLSafeTimedSerializer(app.secret_key, salt="wtf-csrf-token")
    client.environ_base["HTTP_X_CSRFTOKEN"] = signer.dumps(CSRF_SECRET)
    return client


def signed_in(app, role="admin"):
    service = app.extensions["testroll"]
    client = visitor(app)
    with client.session_transaction() as session:
        session["sign_in"] = login.begin(service, add_user(service, role).id)
    return client


def with_token(app, role="admin", scopes=("all",)):
    with app.extensions["testroll"].db.write() as conn:
        token = api_tokens.create_token(conn, "tests", role, scopes)
    client = app.test_client(use_cookies=False)
    client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {token}"
    return client


@pytest.fixture(scope="session")
def compiled_templates(tmp_path_factory):
    return FileSystemBytecodeCache(str(tmp_path_factory.mktemp("templates")))


@pytest.fixture
def app(request, compiled_templates):
    """On both databases if the test also asks for `service`, else on `sqlite_service`."""
    name = "service" if "service" in request.fixturenames else "sqlite_service"
    service = request.getfixturevalue(name)
    application = create_app(service)
    application.testing = True
    application.jinja_env.bytecode_cache = compiled_templates
    yield application
    # The thread that stores readers' requests must not outlive its database.
    wait_until_stored(service, 60)


@pytest.fixture
def client(app):
    """Signed in as an admin."""
    return signed_in(app)


@pytest.fixture
def api(app):
    """Holds an admin's token. Paths are given in full, from /api/v1."""
    return with_token(app)


@pytest.fixture
def site(app):
    """The URL of `app` on a real socket. No worker runs."""
    app.testing = False
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    yield f"http://127.0.0.1:{server.port}"
    server.shutdown()
    server.server_close()


def sign_in(page, url, service, role="admin"):
    """For `site`, or for a deployment: `sign_in(page, deployment.url, deployment.service)`."""
    user = add_user(service, role)
    page.goto(f"{url}/sign-in?next=/settings/profile")
    page.get_by_label("Email address").fill(user.email)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_url(f"{url}/settings/profile")


@pytest.fixture
def admin_page(page, site, app):
    sign_in(page, site, app.extensions["testroll"])
    return page


def choose_file(page, name, content, mime_type="application/octet-stream"):
    file = {"name": name, "mimeType": mime_type, "buffer": content}
    page.get_by_label("File", exact=True).set_input_files(file)


def loaded(locator):
    """For a read that does not retry: an element can be found before its text is parsed."""
    locator.wait_for()
    locator.page.wait_for_load_state()
    return locator


def check_page(page, name=None):
    """No serious axe-core finding, and no sideways scrolling, wide and at phone width.

    With TESTROLL_SCREENSHOTS set to a folder, it also saves NAME-wide.png and NAME-narrow.png.
    """
    for label, size in (("narrow", NARROW), ("wide", WIDE)):
        page.set_viewport_size(size)
        if SCREENSHOTS and name:
            page.evaluate("document.fonts.ready")
            page.screenshot(
                path=f"{SCREENSHOTS}/{name}-{label}.png", full_page=True, caret="initial"
            )
        overflow = page.evaluate("document.documentElement.scrollWidth - innerWidth")
        assert overflow <= 0, f"{page.url} is {overflow} px too wide when {label}"
    # Frames hold mail, which is its author's markup and may run no script.
    options = {"resultTypes": ["violations"], "iframes": False, "preload": False}
    findings = [
        (violation["id"], [node["html"] for node in violation["nodes"]])
        for violation in Axe().run(page, options=options).response["violations"]
        if violation["impact"] in ("serious", "critical")
    ]
    assert findings == [], page.url
