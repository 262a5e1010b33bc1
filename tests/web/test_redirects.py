"""Every form's POST redirects, so that a reload repeats nothing.

No test could fill in each form and reach each branch, so this reads what the views can return.
A view with a result to show uses `redirect_to_result`. A refusal may be a page.
"""

import ast
import inspect
import textwrap

from flask import redirect, render_template

from app.web.forms import show_errors
from tests.web.editor.forms import Editing

# Endpoints, or functions that they call, that may answer a POST with a page, and why.
NOT_PAGES = {
    "mail_preview": "shows a message as it would be sent, and stores nothing",
    "_one_click": "answers a mail program, and RFC 8058 forbids a redirect",
    "_link_page": "is used by a POST only for a dead link, with a 4xx",
    "campaign_editor.save": "answers the autosave script; its buttons are tested below",
    "campaign_editor.rescue": "answers the same script with an address; no form posts to it",
}


def pages_of(function, seen=()):
    """The source of each answer of the function that is neither a redirect nor a refusal."""
    function = inspect.unwrap(function)
    [tree] = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    nodes = list(_own_nodes(tree))

    def pages(value):
        if isinstance(value, ast.IfExp):
            return pages(value.body) + pages(value.orelse)
        if isinstance(value, ast.Tuple) and _is_no_success(value.elts[1]):
            return []
        if isinstance(value, ast.Name):
            given = [n.value for n in nodes if _assigns(n, value.id)]
            if given:
                return [page for each in given for page in pages(each)]
        if isinstance(value, ast.Call) and (called := _resolve(value.func, function)):
            if called in (redirect, show_errors, *seen) or called.__name__ in NOT_PAGES:
                return []
            if inspect.isfunction(called) and called.__module__.startswith("app.web."):
                return pages_of(called, (*seen, function))
        return [f"{function.__name__}: {ast.unparse(value)[:60]}"]

    return [page for n in nodes if isinstance(n, ast.Return) and n.value for page in pages(n.value)]


def _own_nodes(parent):
    for node in ast.iter_child_nodes(parent):
        if not isinstance(node, ast.FunctionDef):
            yield node
            yield from _own_nodes(node)


def _assigns(node, name):
    return isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name


def _is_no_success(status):
    if isinstance(status, ast.IfExp):
        return _is_no_success(status.body) and _is_no_success(status.orelse)
    if isinstance(status, ast.Call):
        return ast.unparse(status.func) == "status_of"
    return isinstance(status, ast.Constant) and status.value >= 300


def _resolve(name, within):
    if isinstance(name, ast.Attribute):
        return getattr(_resolve(name.value, within), name.attr, None)
    return within.__globals__.get(name.id) if isinstance(name, ast.Name) else None


def test_the_post_of_every_form_redirects(app):
    endpoints = {
        rule.endpoint
        for rule in app.url_map.iter_rules()
        if "POST" in rule.methods and not rule.rule.startswith(("/api/", "/hooks/", "/ofrep/"))
    }
    assert len(endpoints) > 60
    found = {name: pages_of(app.view_functions[name]) for name in endpoints - NOT_PAGES.keys()}
    assert {name: pages for name, pages in found.items() if pages} == {}


def test_the_editors_buttons_redirect(client):
    client.post("/campaigns")
    assert Editing(client, 1).post("variants", action="save").status_code == 303


def test_a_page_on_any_branch_is_found():
    def view(is_valid, is_new):
        if not is_valid:
            return render_template("form.html"), 422
        answer = render_template("made.html") if is_new else redirect("/", 303)
        return answer  # noqa: RET504

    assert pages_of(view) == ["view: render_template('made.html')"]
