"""The visual editor, by mouse and by keyboard."""

import base64
import re

from playwright.sync_api import expect

from app.brand import BrandSettings
from app.mail.visual.document import plain_text
from tests.support.visual import box, document, documents, heading, picture, press, rewrite
from tests.support.web import check_page

WORD = """<html><head><style>p.MsoNormal {margin:0}</style></head><body>
<p class=MsoNormal style='color:red'><b><span style='font-size:30pt'>Big</span></b>
news<o:p></o:p></p><p class=MsoNormal><o:p>&nbsp;</o:p></p>
<p class=MsoListParagraph style='mso-list:l0 level1 lfo1'><![if !supportLists]><span
style='font-family:Symbol'><span
style='mso-list:Ignore'>·<span>&nbsp; </span></span></span
><![endif]>Tea</p>
<p class=MsoListParagraph style='mso-list:l1 level1 lfo2'><![if !supportLists]><span
style='mso-list:Ignore'>1.<span>&nbsp;</span></span><![endif]>Boil</p></body></html>"""
GOOGLE_DOCS = """<meta charset="utf-8"><b style="font-weight:normal;" id="docs-internal-guid-1">
<p dir="ltr"><span style="font-weight:700;font-family:Arial">Big</span><span
style="font-weight:400"> news</span></p><br>
<ul><li><p><span style="font-weight:400">Tea</span></p></li></ul>
<ol><li><p><span>Boil</span></p></li></ol></b>"""
WEB_PAGE = """<div class="x"><script>alert(1)</script><img src="x.png" onerror="alert(1)">
<div><strong>Big</strong> <a href="javascript:alert(1)">news</a><span hidden>no</span></div>
<ul><li>Tea<ol><li>Boil</li></ol></li></ul></div>"""
PASTE = """(element, html) => { const clipboardData = new DataTransfer();
    clipboardData.setData("text/html", html);
    element.dispatchEvent(new ClipboardEvent("paste", {clipboardData, cancelable: true})); }"""


def drag(page, source, target, height=0.5):
    target.scroll_into_view_if_needed()
    source.hover()
    page.mouse.down()
    area = target.bounding_box()
    page.mouse.move(area["x"] + area["width"] / 2, area["y"] + area["height"] * height, steps=4)
    page.mouse.up()


def tab_to(page, name, key="Tab"):
    named = """name => [document.activeElement.ariaLabel, document.activeElement.textContent.trim(),
        document.activeElement.labels?.[0]?.textContent].includes(name)"""
    for _ in range(80):
        page.keyboard.press(key)
        if page.evaluate(named, name):
            return
    raise AssertionError(f"The keyboard does not reach {name}")


def test_a_message_is_built_with_the_mouse(open_editor, page, stored, rehearsal, smtp):
    open_editor(names="A")
    press(page, "Add 2 columns")
    drag(page, page.get_by_label("Add Divider"), page.get_by_text("Add to column 2"))
    page.get_by_label("Button block").hover()
    grip = page.get_by_title("Drag to move: Button")
    drag(page, grip, page.get_by_text("Add to column 1"))
    assert stored() == [["Spring is here", "Come and see.", [["Shop"], ["divider"]]]]

    box(page, "Heading").click()
    press(page, "Duplicate block")
    press(page, "Move down")
    box(page, "Heading").first.click()
    press(page, "Delete block")
    assert stored()[0][:2] == ["Come and see.", "Spring is here"]
    for _ in range(3):
        press(page, "Undo")
    assert stored()[0][:2] == ["Spring is here", "Come and see."]

    rewrite(page, "Text", "<b>*5* {% x %} for ")
    press(page, "Merge field")
    page.get_by_label("Fallback").fill("you & yours")
    check_page(page, "visual-field")
    press(page, "Insert")
    press(page, "Bold")
    page.keyboard.type(" today")
    press(page, "Subject: insert a merge field")
    press(page, "Insert")
    expect(box(page, "Subject").locator(".chip")).to_have_text("First name or there")

    photo = base64.b64encode(picture((2400, 1200), "JPEG")).decode()
    dropped = page.evaluate_handle(
        """photo => { const data = new DataTransfer();
        data.items.add(new File([Uint8Array.from(atob(photo), c => c.charCodeAt(0))], "a.jpg"));
        return data; }""",
        photo,
    )
    box(page, "Heading").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_label("Alt text")).to_be_focused()
    expect(page.get_by_role("button", name="Use this image")).to_be_disabled()
    page.keyboard.type("A teal field")
    check_page(page, "visual-image")
    press(page, "Use this image")
    expect(page.locator(".stage").get_by_alt_text("A teal field")).to_have_js_property(
        "naturalWidth", 1200
    )
    stored()
    check_page(page, "visual-built")

    press(page, "Send a test")
    expect(page.get_by_text("1 message sent")).to_be_visible()
    [mail] = smtp.to("admin@example.com")
    assert "Name0" in mail.subject
    assert "Name0<strong> today</strong>" in mail.html
    assert "<b>*5* {% x %} for Name0 today" in mail.text
    assert 'alt="A teal field"' in mail.html


def test_a_message_is_built_with_the_keyboard_alone(open_editor, page, stored, rehearsal):
    open_editor(document(heading("First")), names="A")
    keys = page.keyboard
    tab_to(page, "Add Text")
    keys.press("Enter")
    expect(box(page, "Text")).to_be_focused()
    keys.type("Read ")
    keys.press("Control+k")
    keys.type("shop.example/a")
    keys.press("Tab")
    keys.type("this")
    keys.press("Enter")
    keys.type(" now")
    keys.press("Enter")
    keys.type("- for {{ first_name }}")
    keys.press("Escape")
    keys.press("Alt+ArrowUp")
    keys.press("Control+d")
    written = "Read this now for first_name"
    assert stored() == [[written, written, "First"]]
    keys.press("Delete")
    tab_to(page, "Add a block below")
    keys.press("Enter")
    tab_to(page, "Add 2 columns")
    keys.press("Enter")
    keys.press("ArrowUp")
    keys.press("Alt+ArrowDown")
    keys.press("Alt+ArrowDown")
    assert stored() == [[written, [[], ["First"]]]]
    keys.press("Control+z")
    assert stored() == [[written, [["First"], []]]]
    keys.press("Enter")
    tab_to(page, "Large")
    keys.press("Space")
    keys.press("Escape")
    expect(page.get_by_label("Heading block")).to_be_focused()
    keys.press("Alt+F10")
    expect(page.get_by_label("Undo")).to_be_focused()

    [saved] = documents(page, rehearsal)
    first, second = saved.blocks[0].paragraphs
    assert [(s.text, s.href) for s in first.spans][1] == ("this", "https://shop.example/a")
    assert (second.kind, second.spans[-1].field) == ("bullet", "first_name")
    assert saved.blocks[1].columns[0][0].level == 1


def test_pasted_text_is_clean(open_editor, page, rehearsal):
    open_editor(names="A")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    for html in (WORD, GOOGLE_DOCS, WEB_PAGE):
        rewrite(page, "Text", "x")
        page.keyboard.press("Control+a")
        box(page, "Text").evaluate(PASTE, html)
        pasted = documents(page, rehearsal)[0].blocks[1].model_dump(exclude_defaults=True)
        assert pasted["paragraphs"] == [
            {"spans": [{"text": "Big", "bold": True}, {"text": " news"}]},
            {"kind": "bullet", "spans": [{"text": "Tea"}]},
            {"kind": "number", "spans": [{"text": "Boil"}]},
        ]
    rewrite(page, "Heading", 'Hi {{ first_name | default: "you" }}')
    page.keyboard.press("Control+a")
    page.keyboard.press("Control+c")
    rewrite(page, "Subject", "Oh! ")
    page.keyboard.press("Control+v")
    documents(page, rehearsal)
    assert rehearsal.campaign.variants[0].subject == 'Oh! Hi {{ first_name | default: "you" }}'


def test_links_and_numbers_survive_typing_cutting_and_pasting(open_editor, page, rehearsal):
    open_editor(names="A")
    keys = page.keyboard

    def written():
        paragraphs = documents(page, rehearsal)[0].blocks[1].paragraphs
        return [(each.kind, plain_text(each.spans)) for each in paragraphs]

    rewrite(page, "Text", "24. Dezember\n1. One\n")
    box(page, "Text").evaluate(PASTE, "<p>Two</p><p>Three</p>")
    assert written() == [("plain", "24. Dezember")] + [
        ("number", word) for word in ("One", "Two", "Three")
    ]

    keys.press("Control+a")
    steps = '<ol><li>Boil<ul><li>Slowly</li></ul></li><li><a href="https://tea.example/">Pour</a>'
    box(page, "Text").evaluate(PASTE, steps)
    expected = [("number", "Boil"), ("bullet", "Slowly"), ("plain", "2. Pour")]
    assert written() == expected

    for key in ("Control+a", "Control+x", "Control+v"):
        keys.press(key)
    assert written() == expected
    last = documents(page, rehearsal)[0].blocks[1].paragraphs[-1]
    assert last.spans[-1].href == "https://tea.example/"


def test_the_keyboard_keeps_its_place_when_a_button_goes(open_editor, page, stored):
    open_editor()
    keys = page.keyboard
    press(page, "Variant B")
    rewrite(page, "Subject", "Other")
    tab_to(page, "Subject: reset to A")
    keys.press("Enter")
    expect(box(page, "Subject")).to_be_focused()

    rewrite(page, "Heading", "Sale")
    keys.press("Escape")
    keys.press("Enter")
    tab_to(page, "Reset to A")
    keys.press("Enter")
    expect(page.get_by_label("Heading settings")).to_be_focused()

    keys.press("Escape")
    tab_to(page, "Add a block below")
    keys.press("Tab")
    expect(page.get_by_label("Text block")).to_be_focused()
    tab_to(page, "Add a block below")
    keys.press("ArrowRight")
    keys.press("Enter")
    assert stored()[1] == ["Come and see.", "Spring is here", "Shop"]


def test_variants_share_all_but_what_is_changed_in_them(open_editor, page, stored, rehearsal):
    open_editor()
    press(page, "Variant B")
    rewrite(page, "Heading", "Sale")
    expect(page.get_by_text("Changed in B")).to_be_visible()
    press(page, "Add Spacer")
    press(page, "Variant A")
    # On its way this is, for a moment, what B has.
    rewrite(page, "Heading", "Sale ends")
    rewrite(page, "Text", "Shared words")
    press(page, "Add Divider")
    box(page, "Button text").click()
    page.get_by_label("Link", exact=True).fill("shop.example/new")
    press(page, "Move up")
    expected = [
        ["Sale ends", "Shared words", "Shop", "divider"],
        ["Sale", "spacer", "Shared words", "Shop", "divider"],
    ]
    assert stored() == expected
    assert documents(page, rehearsal)[1].blocks[3].href == "https://shop.example/new"

    page.reload()
    box(page, "Heading").click()
    press(page, "Centre")
    assert [each.blocks[0].align for each in documents(page, rehearsal)] == ["center"] * 2
    press(page, "Delete block")
    assert stored() == [expected[0][1:], expected[1]]
    press(page, "Undo")

    press(page, "Try several subjects or pictures")
    box(page, "Subject lines").fill("One\nTwo, {{ email }}\nOne")
    page.get_by_label("Try each with all 2 different messages").uncheck()
    check_page(page, "visual-subjects")
    press(page, "Make the variants")
    assert stored() == [*expected, expected[0], expected[0]]
    assert [v.subject for v in rehearsal.campaign.variants] == [
        "Hello",
        "Hello",
        "One",
        "Two, {{ email }}",
    ]
    rows = page.locator("#differences tbody tr")
    expect(rows.locator("th")).to_have_text(["Subject", "Heading", "Spacer"])
    expect(rows.nth(1).locator("td")).to_have_text(["Sale ends", "Sale", "Sale ends", "Sale ends"])

    press(page, "Variant B")
    box(page, "Heading").click()
    check_page(page, "visual-variants")
    press(page, "Reset to A")
    page.get_by_label("Spacer block").click()
    press(page, "Use in all")
    press(page, "Variant C")
    press(page, "Remove C")
    assert stored() == [["Sale ends", *expected[1][1:]]] * 3
    assert [v.name for v in rehearsal.campaign.variants] == ["A", "B", "D"]

    press(page, "Add a holdout")
    press(page, "Variant Holdout")
    expect(page.get_by_text("Its orders are counted")).to_be_visible()
    press(page, "Variant A")
    rewrite(page, "Subject", "Changed")
    stored()
    assert [(v.subject, v.holdout) for v in rehearsal.campaign.variants] == [
        ("Changed", False),
        ("Changed", False),
        ("Two, {{ email }}", False),
        ("", True),
    ]


def test_a_block_is_shared_with_the_columns_that_it_needs(open_editor, page, stored):
    open_editor(document(heading("First")))
    press(page, "Variant B")
    press(page, "Add 2 columns")
    press(page, "Add Heading")
    page.keyboard.type("Mine")
    press(page, "Use in all")
    assert stored() == [["First", [["Mine"], []]]] * 2

    press(page, "Add Divider")
    press(page, "Variant A")
    page.get_by_label("Columns block").press("Delete")
    assert stored() == [["First"], ["First", [["Mine", "divider"], []]]]


def test_the_brand_reaches_starters_and_templates(open_editor, page, site, stored, rehearsal):
    page.goto(f"{site}/settings/brand")
    logo = {"name": "logo.png", "mimeType": "image/png", "buffer": picture((300, 100))}
    page.get_by_label("Logo").set_input_files(logo)
    page.get_by_label("Brand colour").fill("#ffd400")
    page.get_by_label("Font").select_option("Georgia")
    page.get_by_label("Footer").fill("Roasted in Leeds")
    expect(page.frame_locator("iframe").get_by_text("Roasted in Leeds")).to_be_attached()
    check_page(page, "brand")
    press(page, "Save")
    expect(page.get_by_text("The brand is saved")).to_be_visible()
    assert BrandSettings.load(rehearsal.service).logo.startswith(f"{site}/m/i/")

    open_editor()
    press(page, "Save as a template")
    page.keyboard.type("Our usual\n")
    expect(page.get_by_text("Saved as the template")).to_be_visible()
    press(page, "Templates")
    expect(page.get_by_role("button", name="Our usual", exact=True)).to_be_visible()
    check_page(page, "visual-gallery")
    press(page, "Sale")
    assert [each.style.font for each in documents(page, rehearsal)] == ["Georgia"] * 2
    check_page(page, "visual-starter")

    # The editor and the compiler each work out colours and sizes, and must agree.
    look = """element => { const s = getComputedStyle(element);
        return [s.color, s.fontSize, s.fontFamily, s.fontWeight]; }"""
    mail = page.frame_locator("#preview-0 iframe >> nth=0")
    for words in ("20% off, until Sunday", "Shop the sale", "The favourite", "Roasted in Leeds"):
        ours, sent = (where.get_by_text(words) for where in (page.locator(".stage"), mail))
        assert ours.evaluate(look) == sent.evaluate(look), words

    with page.expect_navigation():
        press(page, "Continue")
    page.get_by_role("alert").filter(has_text="Shop the sale").get_by_role("button").click()
    expect(page.get_by_label("Link", exact=True)).to_be_visible()
    press(page, "Templates")
    press(page, "Our usual")
    assert stored() == [["Spring is here", "Come and see.", "Shop"]] * 2
    # Waits for the new previews: Chromium cancels a confirm() that opens just as a frame loads.
    expect(page.locator(".preview iframe + iframe")).to_have_count(0)
    press(page, "Convert to HTML")
    expect(box(page, "Message").first).to_have_value(re.compile("<h2.*>Spring is here</h2>"))
    page.errors[:] = [error for error in page.errors if "422" not in error]
