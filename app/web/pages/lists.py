"""The pages for lists."""

from flask import Blueprint, Response, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.audience import lists
from app.audience.imports.uploads import recent_imports
from app.audience.lists import ListDraft, ListQuery
from app.audience.search import ContactQuery, contact_page, list_table
from app.errors import ConflictError
from app.web.access import requires
from app.web.context import current_service
from app.web.downloads import csv_download, xlsx_download
from app.web.forms import FORM_ERRORS, parse_form, show_errors

blueprint = Blueprint("lists", __name__, url_prefix="/lists")

_PAGE_SIZE = 20
_SHOWN_IMPORTS = 5


@blueprint.get("")
@requires("viewer")
def index() -> str:
    query = ListQuery.model_validate(request.args.to_dict() | {"limit": _PAGE_SIZE + 1})
    with current_service().db.read() as conn:
        every = lists.all_lists(conn)
        rows = lists.find_lists(every, query)
        counts = lists.count_members_of(conn, [row.id for row in rows[:_PAGE_SIZE]])
    return render_template(
        "lists/index.html",
        lists=[(row, counts[row.id]) for row in rows[:_PAGE_SIZE]],
        query=query,
        has_lists=bool(every),
        has_many=len(every) > _PAGE_SIZE,
        has_more=len(rows) > _PAGE_SIZE,
    )


@blueprint.post("")
@requires("editor")
def create() -> ResponseReturnValue:
    try:
        draft = parse_form(ListDraft)
    except FORM_ERRORS as error:
        return show_errors(error, index)
    with current_service().db.write() as conn:
        created = lists.create_list(conn, draft)
    return redirect(url_for("imports.new", list_id=created.id), 303)


@blueprint.get("/<int:list_id>")
@requires("viewer")
def show(list_id: int) -> str:
    query = ContactQuery.model_validate(request.args.to_dict())
    with current_service().db.read() as conn:
        return render_template(
            "lists/show.html",
            list=lists.get_list(conn, list_id),
            # A long search loads this page several times, and the counts are its slowest part.
            counts=None if query.search or query.status else lists.count_members(conn, list_id),
            query=query,
            obstacles=lists.obstacles_to_deleting(conn, list_id),
            effects=lists.effects_of_deleting(conn, list_id),
            page=contact_page(conn, list_id, query),
            imports=recent_imports(conn, list_id, _SHOWN_IMPORTS),
        )


@blueprint.post("/<int:list_id>/rename")
@requires("editor")
def rename(list_id: int) -> ResponseReturnValue:
    try:
        with current_service().db.write() as conn:
            lists.rename_list(conn, list_id, parse_form(ListDraft))
    except FORM_ERRORS as error:
        return show_errors(error, lambda: show(list_id))
    flash("The list is renamed.")
    return redirect(url_for(".show", list_id=list_id), 303)


@blueprint.post("/<int:list_id>/delete")
@requires("editor")
def delete(list_id: int) -> ResponseReturnValue:
    try:
        lists.delete_list(current_service(), list_id)
    except ConflictError as error:
        flash(f"The list is not deleted. {error.message}", "warn")
        return redirect(url_for(".show", list_id=list_id), 303)
    flash("The list is deleted. Anyone who opted out stays suppressed.")
    return redirect(url_for(".index"), 303)


@blueprint.get("/<int:list_id>/export")
@requires("editor")
def export(list_id: int) -> Response:
    with current_service().db.read() as conn:
        found = lists.get_list(conn, list_id)
    if request.args.get("format") == "xlsx":
        return xlsx_download(found.name, list_table(current_service(), found))
    return csv_download(found.name, list_table(current_service(), found), for_excel=True)
