"""The API for lists and the size of an audience."""

from datetime import datetime
from typing import Literal

from apiflask import APIBlueprint
from flask import Response, abort, g
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.audience import lists
from app.audience.lists import ContactList, ListDraft, ListQuery
from app.audience.search import list_table
from app.audience.selection import query
from app.audience.selection.query import Audience
from app.audience.signup_forms import get_form
from app.web.access import requires
from app.web.context import current_service
from app.web.downloads import CSV_OR_XLSX_RESPONSE, csv_download, xlsx_download

blueprint = APIBlueprint("lists", __name__)


class ExportQuery(BaseModel):
    format: Literal["csv", "xlsx"] = "csv"


class DeleteQuery(BaseModel):
    close_form: bool = Field(False, description="Even with a live form or waiting sign-ups.")


class ListSummary(BaseModel):
    id: int
    name: str
    contacts: int
    sendable: int = Field(description="Contacts who may be mailed.")
    field_names: list[str]
    is_sample: bool
    created_at: datetime


class AllLists(BaseModel):
    lists: list[ListSummary]


class AudienceSize(BaseModel):
    sendable: int
    field_names: list[str]


def may_write_mail() -> bool:
    """Whether the caller may choose words that go into confirmation mail."""
    return "token" not in g or not {"all", "campaigns"}.isdisjoint(g.token.scopes)


def summarise(conn: Connection, row: ContactList) -> ListSummary:
    return ListSummary(**row._asdict(), **vars(lists.count_members(conn, row.id)))


@blueprint.get("/lists")
@requires("viewer")
@blueprint.input(ListQuery, location="query")
@blueprint.output(AllLists)
def index(query_data: ListQuery) -> AllLists:
    """Get the lists, the newest first. Each is counted, so give a `limit` if there are hundreds."""
    with current_service().db.read() as conn:
        rows = lists.find_lists(lists.all_lists(conn), query_data)
        counts = lists.count_members_of(conn, [row.id for row in rows])
    return AllLists(lists=[ListSummary(**row._asdict(), **vars(counts[row.id])) for row in rows])


@blueprint.post("/lists")
@requires("editor")
@blueprint.input(ListDraft)
@blueprint.output(ListSummary, status_code=201)
def create(json_data: ListDraft) -> ListSummary:
    """Create a list."""
    with current_service().db.write() as conn:
        return summarise(conn, lists.create_list(conn, json_data, is_checked=may_write_mail()))


@blueprint.get("/lists/<int:list_id>")
@requires("viewer")
@blueprint.output(ListSummary)
def show(list_id: int) -> ListSummary:
    """Get a list and its counts."""
    with current_service().db.read() as conn:
        return summarise(conn, lists.get_list(conn, list_id))


@blueprint.patch("/lists/<int:list_id>")
@requires("editor")
@blueprint.input(ListDraft)
@blueprint.output(ListSummary)
def rename(list_id: int, json_data: ListDraft) -> ListSummary:
    """Rename a list. If the name is its form's title, this also needs the scope `campaigns`."""
    with current_service().db.write() as conn:
        form = get_form(conn, list_id)
        is_title = form.key and not form.options.title
        if is_title and json_data.name != form.list_name and not may_write_mail():
            abort(403, "The name is the title of its form, so this needs the scope campaigns too.")
        lists.rename_list(conn, list_id, json_data, is_checked=may_write_mail())
    with current_service().db.read() as conn:
        return summarise(conn, lists.get_list(conn, list_id))


@blueprint.delete("/lists/<int:list_id>")
@requires("editor")
@blueprint.input(DeleteQuery, location="query")
@blueprint.output({}, status_code=204)
def delete(list_id: int, query_data: DeleteQuery) -> str:
    """Delete a list. Its contacts keep their history and suppressions.

    A 409 says what depends on it.
    """
    lists.delete_list(current_service(), list_id, closes_form=query_data.close_form)
    return ""


@blueprint.get("/lists/<int:list_id>/export")
@requires("editor")
@blueprint.input(ExportQuery, location="query")
@blueprint.doc(responses=CSV_OR_XLSX_RESPONSE)
def export(list_id: int, query_data: ExportQuery) -> Response:
    """Export a list as CSV or XLSX."""
    with current_service().db.read() as conn:
        found = lists.get_list(conn, list_id)
    if query_data.format == "xlsx":
        return xlsx_download(found.name, list_table(current_service(), found))
    return csv_download(found.name, list_table(current_service(), found), for_excel=False)


@blueprint.post("/audiences/count")
@requires("viewer")
@blueprint.input(Audience)
@blueprint.output(AudienceSize)
def count(json_data: Audience) -> AudienceSize:
    """Count who a campaign to these lists and conditions would go to."""
    with current_service().db.read() as conn:
        return AudienceSize(
            sendable=query.count(conn, json_data),
            field_names=query.field_names(conn, json_data),
        )
