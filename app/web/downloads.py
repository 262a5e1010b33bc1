"""CSV and Excel downloads, among them a campaign's exports for the pages and the API."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, Literal

from flask import Response
from pydantic import Field
from werkzeug.utils import secure_filename

from app.campaigns.channels.file import batches
from app.campaigns.schemas import Name, Part
from app.reports.campaign import load_launched
from app.reports.export import recipient_rows, variant_table, with_header
from app.tabular.csv_writer import XLSX_TYPE, csv_lines, xlsx_chunks
from app.web.context import current_service

# For `blueprint.doc(responses=…)`.
CSV_RESPONSE: dict[Any, Any] = {
    200: {"description": "UTF-8 CSV.", "content": {"text/csv": {"schema": {"type": "string"}}}}
}
CSV_OR_XLSX_RESPONSE: dict[Any, Any] = {
    200: {
        "description": "UTF-8 CSV, or a workbook.",
        "content": CSV_RESPONSE[200]["content"]
        | {XLSX_TYPE: {"schema": {"type": "string", "format": "binary"}}},
    }
}


def csv_download(name: str, rows: Iterable[Iterable[object]], *, for_excel: bool) -> Response:
    """Returns rows as a CSV attachment.

    Excel needs a byte-order mark to see UTF-8; programs are better off without one.
    """
    response = Response(chain(["\ufeff"] * for_excel, csv_lines(rows)), mimetype="text/csv")
    return _attached(response, name, "csv")


def xlsx_download(name: str, rows: Iterable[Iterable[object]]) -> Response:
    return _attached(Response(filter(None, xlsx_chunks(rows)), mimetype=XLSX_TYPE), name, "xlsx")


def _attached(response: Response, name: str, suffix: str) -> Response:
    filename = f"{secure_filename(name) or 'export'}.{suffix}"
    response.headers.set("Content-Disposition", "attachment", filename=filename)
    return response


def variants_csv(campaign_id: int, *, for_excel: bool) -> Response:
    with current_service().db.snapshot() as conn:
        campaign = load_launched(conn, campaign_id)
        rows = list(with_header(variant_table(conn, campaign)))
    return csv_download(f"{campaign.name} variants", rows, for_excel=for_excel)


def recipients_csv(campaign_id: int, *, for_excel: bool) -> Response:
    with current_service().db.snapshot() as conn:
        campaign = load_launched(conn, campaign_id)
    rows = recipient_rows(current_service(), campaign)
    return csv_download(f"{campaign.name} recipients", rows, for_excel=for_excel)


class BatchChoice(Part):
    format: Literal["csv", "xlsx"] = "csv"
    variant: Name | None = Field(default=None, description="A name. If left out, all of them.")


def batch_file(campaign_id: int, number: int, choice: BatchChoice, *, for_excel: bool) -> Response:
    name, rows = batches.download(current_service(), campaign_id, number, choice.variant)
    if choice.format == "xlsx":
        return xlsx_download(name, rows)
    return csv_download(name, rows, for_excel=for_excel)
