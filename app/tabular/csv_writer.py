"""Writes CSV and XLSX that are safe to open in a spreadsheet."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any
from xml.sax.saxutils import escape

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# No cell that starts otherwise needs a guard.
_DOUBTFUL_STARTS = frozenset((*_FORMULA_STARTS, *"' \t\r\n"))
# As Shopify and others keep the zero of the postcode '02138.
_MARKED_NUMBER = re.compile(r"'+\d[\d ./-]+\d")
_CHUNK_CHARACTERS = 65_536

# Excel's limits.
MAX_SHEET_ROWS = 1_048_576
MAX_XLSX_CELL_CHARACTERS = 32_767
_SPREADSHEET_ML = "application/vnd.openxmlformats-officedocument.spreadsheetml"
XLSX_TYPE = f"{_SPREADSHEET_ML}.sheet"
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
# Style 1 has the format Text, so that a cell stays text when it is edited.
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="1"><fill><patternFill patternType="none"/></fill></fills>'
    '<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs>'
    '<cellXfs count="2"><xf/><xf numFmtId="49" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
# What XML cannot hold is written as _x001F_, and so is the start of any text that looks like that.
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Yield CSV text, many whole lines at a time. Numbers stay numbers; None is an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in rows:
        writer.writerow(
            [guard(c) if c and isinstance(c, str) and c[0] in _DOUBTFUL_STARTS else c for c in row]
        )
        if buffer.tell() >= _CHUNK_CHARACTERS:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    if buffer.tell():
        yield buffer.getvalue()


def xlsx_chunks(rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """Yield a workbook of text cells. Rows past a sheet's limit go on under the same header.

    Libraries finish a workbook before its first byte can be sent, which takes minutes for a long
    list.
    """
    lines = map(_xlsx_row, rows)
    header, sheets = next(lines), 0
    output = _UnseekableBuffer()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        while (first := next(lines, "")) or not sheets:
            sheets += 1
            with archive.open(f"xl/worksheets/sheet{sheets}.xml", "w") as part:
                part.write(f"<worksheet {_MAIN}><sheetData>{header}".encode())
                body = chain([first], islice(lines, MAX_SHEET_ROWS - 2))
                while text := "".join(islice(body, 500)):
                    part.write(text.encode())
                    yield output.drain()
                part.write(b"</sheetData></worksheet>")
        for name, text in _xlsx_parts(range(1, sheets + 1)).items():
            archive.writestr(name, text)
    yield output.drain()


def guard(cell: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    if cell[:1].isalnum():
        return cell
    return "'" + cell if _looks_like_formula(cell) or _MARKED_NUMBER.fullmatch(cell) else cell


def unguard(cell: str) -> str:
    """Undo `guard`, so that an export can be imported again unchanged."""
    if not cell.startswith("'"):
        return cell
    return cell[1:] if _looks_like_formula(cell[1:]) or _MARKED_NUMBER.fullmatch(cell) else cell


class _UnseekableBuffer(io.RawIOBase):
    """A file that cannot seek, so that a zip never returns to what was sent."""

    def __init__(self) -> None:
        self._written = io.BytesIO()

    def write(self, data: Any) -> int:
        return self._written.write(data)

    def drain(self) -> bytes:
        written, self._written = self._written, io.BytesIO()
        return written.getvalue()


def _xlsx_row(row: Iterable[object]) -> str:
    return f"<row>{''.join(map(_xlsx_cell, row))}</row>"


def _xlsx_cell(cell: object) -> str:
    if cell is None or cell == "":
        return '<c s="1"/>'
    text = str(cell)
    # Text is never run as a formula, but an import would take this apostrophe for a guard.
    if text[0] == "'" and isinstance(cell, str):
        text = guard(text)
    text = text[:MAX_XLSX_CELL_CHARACTERS]
    text = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(text))
    return f'<c s="1" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _xlsx_parts(sheets: range) -> dict[str, str]:
    """What ties the worksheets together."""
    kinds = {f"worksheets/sheet{n}.xml": "worksheet" for n in sheets} | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_SPREADSHEET_ML}.{kind}+xml"/>'
        for path, kind in (kinds | {"workbook.xml": "sheet.main"}).items()
    )
    tabs = "".join(f'<sheet name="Sheet{n}" sheetId="{n}" r:id="rId{n}"/>' for n in sheets)
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><sheets>{tabs}</sheets>'
        "</workbook>",
        "xl/styles.xml": _STYLES,
    }


def _relationships(kinds: dict[str, str]) -> str:
    listed = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for number, (path, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'


def _looks_like_formula(cell: str) -> bool:
    return cell.startswith(("\t", "\r", "\n")) or cell.lstrip("' ").startswith(_FORMULA_STARTS)
