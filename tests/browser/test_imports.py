"""Importing and managing a list in Chromium, with a real worker."""

from pathlib import Path

from playwright.sync_api import expect

from tests.support.lists import (
    finish_import,
    import_file,
    imported_list,
    new_list,
    outcomes,
    sendable,
    zipped,
)
from tests.support.web import check_page, choose_file, sign_in

HEADER = "Vorname;E-Mail;Ort;Newsletter\n"
# More rows than a preview reads, so that what follows them surprises the worker.
MANY = "".join(f"Jürgen;reader{number}@example.com;Köln;ja\n" for number in range(600))


def start_import(page):
    page.get_by_role("button", name="Import", exact=True).click()


def stat(page, label):
    return page.locator(".stat", has_text=label).locator(".stat-value")


def test_recovery_from_a_bad_upload(deploy, page):
    deployment = deploy()
    sign_in(page, deployment.url, deployment.service)
    page.goto(f"{deployment.url}/lists")
    check_page(page, "lists-empty")
    page.get_by_label("List name").fill("Customers")
    page.get_by_role("button", name="Create list").click()

    choose_file(page, "customers.csv", b"%PDF-1.7\n1 0 obj")
    expect(page.get_by_text("customers.csv is a PDF, not a table")).to_be_visible()
    check_page(page, "import-bad-file")

    choose_file(page, "customers.csv", f'{HEADER}{MANY}"Kim;kim@example.com;;ja\n'.encode())
    start_import(page)
    expect(page.get_by_text("Line 602 opens a quotation mark")).to_be_visible()
    assert sendable(deployment.service, 1) == {}
    page.get_by_role("button", name="Choose another file").click()

    tail = "Kim;kim@example.com;;vielleicht\nUte;ute@example;;ja\nEva;READER1@example.com;;ja\n"
    choose_file(page, "customers.csv", (HEADER + MANY + tail).encode("cp1252"))
    expect(page.get_by_role("cell", name="Jürgen").first).to_be_visible()
    page.get_by_label("Column Ort").select_option(label="Last name")
    expect(page.get_by_role("cell", name="Köln").first).to_be_visible()
    start_import(page)
    expect(page.get_by_text("Line 602 has “vielleicht” under “Newsletter”")).to_be_visible()
    assert sendable(deployment.service, 1) == {}
    check_page(page, "import-question")

    page.get_by_label("“vielleicht” under Newsletter").select_option("unsubscribed")
    start_import(page)
    expect(stat(page, "Added")).to_have_text("600")
    for label in ("Duplicates", "Invalid", "Suppressed"):
        expect(stat(page, label)).to_have_text("1")
    check_page(page, "import-result")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download 3 rejected rows").click()
    assert "603,Not an email address" in Path(download.value.path()).read_text("utf-8-sig")

    page.get_by_role("link", name="See the list").click()
    expect(stat(page, "Can be mailed")).to_have_text("600")
    expect(page.get_by_role("cell", name="Jürgen Köln").first).to_be_visible()


def test_a_zip_shows_each_file_and_waits_for_a_worker(admin_page, site, sqlite_service):
    page = admin_page
    list_id = imported_list(sqlite_service, "zoe@example.com")
    page.goto(f"{site}/lists/{list_id}/imports/new")
    files = {
        "subscribed_members_export.csv": "Email Address,First Name\nkim@example.com,Kim",
        "unsubscribed_members_export.csv": "Email Address,First Name\nzoe@example.com,Zoë",
    }
    choose_file(page, "audience.zip", zipped(files))
    expect(page.get_by_role("row", name="zoe@example.com")).to_contain_text("Unsubscribed")
    check_page(page, "import-zip")
    start_import(page)
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_text("No worker is running")).to_be_visible()
    check_page(page, "import-progress")


def test_unknown_columns_are_asked_about_on_one_screen(admin_page, site, sqlite_service):
    page, list_id = admin_page, new_list(sqlite_service)
    rows = "".join(
        f'r{n}@example.com,{("nein", "ja")[n % 2]},no,"{{""dog"":true}}"\n' for n in range(2408)
    )
    page.goto(f"{site}/lists/{list_id}/imports/new")
    choose_file(page, "archived.csv", f"Email,Rundbrief,VIP,meta\n{rows}".encode())
    expect(page.get_by_text("“nein”: 1,204 people · “ja”: 1,204 people")).to_be_visible()
    page.wait_for_load_state()
    check_page(page, "import-doubts")

    page.get_by_label("Column Rundbrief").select_option(label="Consent: a no unsubscribes")
    expect(page.locator("select[required]")).to_have_count(3)
    page.get_by_role("button", name="None of these is about email consent").click()
    expect(page.locator("select[required]")).to_have_count(1)
    page.get_by_label("Everyone in archived.csv").select_option(label="Import as the rows say")
    expect(page.locator("select[required]")).to_have_count(0)
    start_import(page)
    expect(page.get_by_role("progressbar")).to_be_visible()
    assert outcomes(finish_import(sqlite_service, 1)) == {"added": 1204, "suppressed": 1204}
    # The page reloads itself for this, which would abort going elsewhere.
    expect(page.get_by_text("The import is done")).to_be_visible()

    page.goto(f"{site}/imports/answers")
    check_page(page, "import-answers")
    page.get_by_label("Column VIP").select_option(label="A no keeps them off this list")
    page.get_by_role("button", name="Save VIP").click()
    expect(page.get_by_text("The answer is saved.")).to_be_visible()
    assert import_file(sqlite_service, list_id, "email,VIP\nz@example.com,no").suppressed == 1
    page.get_by_role("button", name="Forget VIP").click()
    expect(page.get_by_label("Column VIP")).to_be_hidden()


def test_managing_contacts(admin_page, site, sqlite_service):
    page = admin_page
    page.on("dialog", lambda dialog: dialog.accept())
    rows = "Zoë;zoe@example.com;Gent;ja\nKim;kim@example.net;;ja\nUte;ute@example.org;Bonn;nein"
    list_id = imported_list(sqlite_service, HEADER + rows)
    page.goto(f"{site}/lists")
    check_page(page, "lists")
    page.get_by_role("link", name="Readers").click()
    check_page(page, "list")

    page.get_by_role("link", name="Add a contact").click()
    page.get_by_label("Email address").fill("jose@example.org")
    page.get_by_label("First name").fill("Jose")
    check_page(page, "contact-new")
    page.get_by_role("button", name="Add contact").click()
    page.get_by_label("Search by address or name").fill("JOS")
    page.get_by_role("button", name="Search").click()
    expect(page.get_by_role("link", name="zoe@example.com")).to_be_hidden()
    page.get_by_role("link", name="jose@example.org").click()
    page.get_by_label("First name").fill("José")
    page.get_by_role("button", name="Save contact").click()
    expect(page.get_by_text("The contact is saved.")).to_be_visible()
    assert sendable(sqlite_service, list_id)["jose@example.org"] == "José"

    page.get_by_role("button", name="Unsubscribe").click()
    expect(page.get_by_role("listitem").filter(has_text="Unsubscribed")).to_be_visible()
    check_page(page, "contact")
    page.get_by_role("button", name="Erase").click()
    page.get_by_role("link", name="Suppression list").click()
    page.get_by_label("Email address").fill("kim@example.net")
    page.get_by_role("button", name="Block", exact=True).click()
    expect(stat(page, "Erased on request")).to_have_text("1")
    check_page(page, "suppressions")
    assert sendable(sqlite_service, list_id) == {"zoe@example.com": "Zoë"}


def test_a_segment_is_started_from_a_ready_one_and_shows_its_members(
    admin_page, site, sqlite_service
):
    page = admin_page
    imported_list(
        sqlite_service, 'email,name,tags\nzoe@example.com,Zoë Li,"vip, eu"\nk@x.org,,non-vip'
    )
    page.goto(f"{site}/segments")
    page.get_by_role("link", name="Best customers").click()
    page.get_by_label("Field").select_option("tags")
    page.get_by_label("Comparison").select_option("has")
    page.get_by_label("Value").fill("VIP")
    page.get_by_label("Any of these").check()
    page.get_by_label("Leave its members out of every campaign").check()
    page.get_by_role("button", name="Save segment").click()
    expect(page.locator("#segment-size")).to_contain_text("1 contact")
    check_page(page, "segment-ready")
    page.get_by_role("link", name="See its members").click()
    expect(page.get_by_role("link", name="zoe@example.com")).to_be_visible()
    check_page(page, "segment-members")
    page.goto(f"{site}/segments")
    expect(page.get_by_text("Never mailed")).to_be_visible()
    check_page(page, "segments-ready")
