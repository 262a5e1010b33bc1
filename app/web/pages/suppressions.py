from flask import Blueprint, Response, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.audience import suppression
from app.audience.addresses import parse_address
from app.audience.browsing import SuppressionQuery, count_erased, suppression_page
from app.audience.exporting import suppression_table
from app.audience.importing.uploads import recent_imports
from app.web.access import requires
from app.web.context import current_service
from app.web.csv_download import csv_download
from app.web.forms.parsing import FORM_ERRORS, show_errors

blueprint = Blueprint("suppressions", __name__, url_prefix="/suppressions")

_SHOWN_IMPORTS = 5


@blueprint.get("")
@requires("viewer")
def index() -> str:
    query = SuppressionQuery.model_validate(request.args.to_dict())
    with current_service().db.read() as conn:
        rows, after = suppression_page(conn, query)
        erased, imports = count_erased(conn), recent_imports(conn, None, _SHOWN_IMPORTS)
    return render_template(
        "lists/suppressions.html",
        query=query,
        rows=rows,
        after=after,
        erased=erased,
        imports=imports,
    )


@blueprint.post("")
@requires("editor")
def add() -> ResponseReturnValue:
    try:
        address = parse_address(request.form.get("email", ""))
    except FORM_ERRORS as error:
        return show_errors(error, index)
    with current_service().db.write() as conn:
        suppression.suppress(conn, address.key, "manual")
    flash(f"{address.email} will not be mailed.")
    return redirect(url_for(".index"), 303)


@blueprint.post("/lift")
@requires("admin")
def lift() -> ResponseReturnValue:
    with current_service().db.write() as conn:
        suppression.lift(conn, request.form.get("email", ""))
    flash("The address may be mailed again.")
    return redirect(url_for(".index"), 303)


@blueprint.get("/export")
@requires("editor")
def export() -> Response:
    return csv_download("suppressions", suppression_table(current_service()), for_excel=True)
