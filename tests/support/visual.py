"""Visual documents and pictures, and the editor's bundle."""

import io
import json

import pytest
from PIL import Image
from playwright.sync_api import expect

import hatch_build
from app.mail.visual.document import parse_document, plain_text, texts_of
from app.settings import GeneralSettings
from app.web.editor import visual
from tests.support.environment import require_program


def document(*blocks, **style):
    """Blocks without an id are numbered."""
    numbered = [{"id": f"b{number}"} | block for number, block in enumerate(blocks)]
    return json.dumps({"version": 1, "style": style, "blocks": numbered})


def text(*spans, **more):
    spans = [{"text": span} if isinstance(span, str) else span for span in spans]
    return {"type": "text", "paragraphs": [{"spans": spans}], **more}


def heading(words, **more):
    return {"type": "heading", "text": words, **more}


def button(label="Shop", href="https://shop.example/sale", **more):
    return {"type": "button", "label": label, "href": href, **more}


def picture(size=(60, 40), format="PNG", mode="RGB", colour="teal", **options):
    Image.new(mode, size, colour).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


@pytest.fixture(scope="session")
def editor_bundle():
    """Built again if its source has changed since."""
    sources = [*(hatch_build.SOURCE / "src").iterdir(), hatch_build.SOURCE / "package-lock.json"]
    changed_at = max(path.stat().st_mtime for path in sources)
    if not visual.is_installed() or visual.BUNDLE.stat().st_mtime < changed_at:
        require_program("npm", package="npm")
        assert hatch_build.build_editor() is None


@pytest.fixture
def without_editor(monkeypatch, tmp_path):
    """An installation that was built without Node."""
    monkeypatch.setattr(visual, "BUNDLE", tmp_path / "missing.js")


BODY = document(heading("Spring is here"), text("Come and see."), button())


@pytest.fixture
def open_editor(editor_bundle, site, admin_page, rehearsal):
    GeneralSettings(base_url=site).save(rehearsal.service)
    admin_page.on("dialog", lambda dialog: dialog.accept())

    def open_with(body=BODY, names="AB", **draft):
        variant = {"subject": "Hello", "format": "visual", "body": body}
        rehearsal.create(variants=[variant | {"name": name} for name in names], **draft)
        admin_page.goto(f"{site}/campaigns/{rehearsal.id}/edit/variants")
        expect(box(admin_page, "Subject")).to_have_text("Hello")

    return open_with


@pytest.fixture
def stored(page, rehearsal):
    """Each variant's blocks, as their words or else their type, once the page has saved."""

    def outline(block):
        if block.type == "columns":
            return [[outline(leaf) for leaf in column] for column in block.columns]
        return " ".join(map(plain_text, texts_of(block))) or block.type

    return lambda: [
        [outline(block) for block in each.blocks] for each in documents(page, rehearsal)
    ]


def documents(page, rehearsal):
    expect(page.locator("#save-state")).to_have_text("Saved")
    return [parse_document(v.body) for v in rehearsal.campaign.variants if not v.holdout]


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def box(page, name):
    return page.get_by_role("textbox", name=name, exact=True)


def rewrite(page, name, words):
    box(page, name).click()
    page.keyboard.press("Control+a")
    page.keyboard.type(words)
