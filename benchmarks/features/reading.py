"""A case for every GET route in the application's URL map."""

import re
from functools import partial
from itertools import product

from app.web.editor.steps import STEPS
from benchmarks.features.measuring import Case
from benchmarks.features.rows import address

LEFT_OUT = {
    r"^/sign-in/(oidc|code)": "They lie in the middle of a sign-in.",
    r"^/setup/": "It closes with the first admin.",
    r"^/m/s/<key>/<token>": "It is measured with the sign-up.",
}
_DRAFTS = ("draft", "draft with a condition", "draft by activity", "revenue draft")
_LAUNCHED = ("finished", "mid-roll", "revenue test", "welcome", "file", "web")
_LAUNCHED += ("combinations", "local roll")
# The campaigns that a route is asked for. The first pattern that matches holds.
_CAMPAIGNS = {
    r"/(edit/.*|checks|plan)$": (
        *_DRAFTS,
        "draft of 8 variants",
        "draft in local time",
        "welcome draft",
        "win-back draft",
    ),
    r"/preview$": ("draft", "draft by activity"),
    r"/audience$": ("file draft",),
    r"/batches": ("file",),
    r"/series$": ("welcome", "cart"),
    r"/(correct|links)": ("mid-roll",),
    r"(>|/report)$": _LAUNCHED,
    r"": ("finished",),
}
# Further views of a route, by their queries.
_QUERIES = {
    r"/edit/(audience|variants|plan|review)$|^/segments/1$": ["counted=1"],
    r"^/campaigns$": ["show=running", "show=finished"],
    r"/deliveries$": ["state=unknown"],
    r"/lists/1(/contacts)?$|/segments/1/contacts$": ["search=nobody", "status=suppressed"],
    r"/suppressions$": ["search=nobody"],
    r"^/suppressions/bounces$": ["cause=no_address"],
    r"^/reports$": ["q=sale"],
}
_NEEDED_QUERIES = {
    r"^(/api/v1)?/contacts$": f"email={address(1)}",
    r"v1/suppressions/bounces$": "cause=no_address",
}
# What shows that a page has done its work, and is no empty state.
_SHOWS = {
    r"\[finished\]$": r"Finished: [\d,]+ sent",
    r"\[combinations\]$": 'id="effects"',
    r"\[local roll\]$": "Europe/Brussels",
    r"\[(revenue test|combinations)\]/details$": "count too",
    r"^/(campaigns|reports)?$": "Weekend sale",
    r"^/reports/holdout/1$": "Held out",
    r"^/(lists/1|segments/1/contacts)$": r"reader\d+@",
}
_BULK = r"recipients|(lists|segments)/\d+(/consents)?/export|suppressions/export|/file$|counted="
_REDIRECTS = r"^/(settings|contacts|sign-in)(\?|$)|^/m/c/"


def _first(table, text, default=()):
    return next((value for pattern, value in table.items() if re.search(pattern, text)), default)


def _examples(clients, rule, name):
    """The values of one of a route's arguments, by their labels. Any other number is 1."""
    delivery = clients.ids["recipients"][0][0]
    match name:
        case "campaign_id":
            return {f"[{label}]": clients.ids[label] for label in _first(_CAMPAIGNS, rule)}
        case "key" if "/edit/" in rule:
            return {key: key for key in STEPS}
        case "key" if rule.startswith("/settings"):
            return {key: key for key in _settings_groups(clients, rule)}
        case "key":
            return {"KEY": clients.form_key}
        case "import_id" if not rule.endswith("/rejected"):
            return {"[unstarted]": 2}
        case "position":
            return {"0": 0}
        case "token":
            return {"TOKEN": clients.links.token(rule[3], delivery)}
        case "secret":
            return {"SECRET": clients.password_path.rpartition("/")[2]}
        case "filename":
            return {"FILE": "logo.svg"}
        case "name":
            return {"IMAGE": clients.image}
    return {"1": 1}


def _settings_groups(clients, rule):
    """Those in the menu that have no route of their own."""
    routes = clients.app.url_map.bind("localhost")
    for key in set(
        re.findall(r'href="/settings/([\w-]+)"', clients.admin.get("/settings/team").text)
    ):
        if routes.match(f"/settings/{key}", return_rule=True)[0].rule == rule:
            yield key


def cases(clients):
    rules = [each.rule for each in clients.app.url_map.iter_rules() if "GET" in each.methods]
    # A page goes before its twin in the API, which would work out its plan for it.
    for rule in sorted(rules, key=lambda rule: rule.startswith("/api/")):
        if _first(LEFT_OUT, rule):
            continue
        names = re.findall(r"(\w+)>", rule)
        shape = re.sub(r"<[^>]+>", "{}", rule)
        for chosen in product(*(_examples(clients, rule, name).items() for name in names)):
            label = shape.format(*(label for label, _ in chosen))
            path = shape.format(*(value for _, value in chosen))
            for query in (_first(_NEEDED_QUERIES, path, ""), *_first(_QUERIES, path)):
                yield _case(clients, label, path, query and f"?{query}")


def _case(clients, label, path, query):
    statuses = (302, 303) if re.search(_REDIRECTS, path + query) else ()
    get = partial(clients.call, "GET", path + query, *statuses)

    def check(page):
        if not isinstance(page, str):
            return None
        wanted = _first(_SHOWS, label + query, "")
        assert re.search(wanted, page), f"It lacks {wanted}"
        if "data-counted" not in page:
            return None
        assert "counted=" not in query, "It is still counting."
        return "the rest comes with counted=1"

    is_bulk = bool(re.search(_BULK, path + query))
    return Case(f"GET {label}{query}", lambda _: get(), check=check, is_bulk=is_bulk)
