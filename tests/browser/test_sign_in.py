from playwright.sync_api import expect

from tests.support.sign_on import app_code
from tests.support.web import PASSWORD, check_page, loaded


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).click()


def test_an_admin_requires_two_factor_sign_in_and_then_uses_it(admin_page, site):
    page = admin_page
    check_page(page, "profile")
    page.get_by_role("link", name="Two-factor sign-in").click()
    page.get_by_label("Require it of everyone").check()
    press(page, "Save")
    expect(page.get_by_text("Your team requires two-factor sign-in")).to_be_visible()
    assert loaded(page.get_by_alt_text("QR code")).evaluate("(image) => image.naturalWidth") > 150
    check_page(page, "two-factor-setup")
    key = page.get_by_label("Or type in this key").input_value()
    page.get_by_label("Code", exact=True).fill(app_code(key))
    page.get_by_label("Your password").fill(PASSWORD)
    press(page, "Turn on")
    recovery = loaded(page.get_by_label("Recovery codes")).input_value().split()
    check_page(page, "recovery-codes")

    for code in (app_code(key, 1), recovery[0]):
        press(page, "Sign out")
        page.get_by_label("Email address").fill("admin@example.com")
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Sign in")
        check_page(page, "code")
        page.get_by_label("Code").fill(code)
        press(page, "Sign in")
    page.goto(f"{site}/settings/profile/two-factor")
    expect(page.get_by_text("You have 9 recovery codes left")).to_be_visible()
    check_page(page, "two-factor")
    page.get_by_role("link", name="Audit log").click()
    expect(page.get_by_text("Signed in with a password and a recovery code")).to_be_visible()
    check_page(page, "audit")


def test_an_admin_sets_up_single_sign_on_and_a_colleague_joins(provider, admin_page, site):
    page = admin_page
    # The provider's page would load a stylesheet from elsewhere.
    page.route(lambda url: "//127.0.0.1:" not in url, lambda route: route.fulfill(body=""))
    page.route("**/favicon.ico", lambda route: route.fulfill(body=""))
    page.get_by_role("link", name="Single sign-on").click()
    client = provider.register(page.get_by_label("Redirect URI").input_value())
    page.get_by_label("Issuer").fill(client["issuer"])
    page.get_by_label("Client ID").fill(client["client_id"])
    page.get_by_label("Client secret").fill(client["client_secret"])
    page.get_by_label("Provider's name").fill("Example ID")
    page.get_by_label("Open to the domain").fill("example.com")
    page.get_by_label("Role for that domain").select_option("admin")
    press(page, "Save")
    check_page(page, "oidc-settings")
    press(page, "Sign out")

    provider.set_user("eve", email="eve@example.org", email_verified=True)
    provider.set_user("ann", email="ann@example.com", email_verified=True, name="Ann Lee")
    page.goto(f"{site}/settings/team")
    for subject in ("eve", "ann"):
        page.get_by_role("link", name="Sign in with Example ID").click()
        page.get_by_placeholder("sub").fill(subject)
        press(page, "Authorize")
        if subject == "eve":
            expect(page.get_by_text("eve@example.org is not on the team")).to_be_visible()
            check_page(page, "oidc-refused")
    expect(page).to_have_url(f"{site}/settings/team")
    expect(page.get_by_role("row", name="Ann Lee")).to_contain_text("Single sign-on")
    check_page(page, "team-with-oidc")
