"""Which cells of an .xlsx are shown as percentages. The workbook reader gives values without formats."""

import io
import re
import zipfile
from xml.etree import ElementTree

from calib.data.raw.sources import compiled_reader

_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # 0.0"%" shows the sign without multiplying


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _styles(archive: zipfile.ZipFile) -> set[str]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN | {one.get("numFmtId", ""): one.get("formatCode", "") for one in own}
    return {
        str(at)
        for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if "%" in _LITERAL.sub("", codes.get(style.get("numFmtId", ""), ""))
    }


def _sheet_path(archive: zipfile.ZipFile, tab: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    sheet = next(one for one in sheets if one.get("name") == tab)
    link = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def percent_cells(raw: bytes, tab: str) -> set[tuple[int, int]]:
    """The line, from 1, and column, from 0, of each such number. Other kinds of workbook give none."""
    cells: set[tuple[int, int]] = set()
    if not raw.startswith(b"PK"):
        return cells
    with compiled_reader("the workbook's cell formats are damaged", "Save it again, or as CSV."):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if "xl/styles.xml" not in archive.namelist() or not (styles := _styles(archive)):
            return cells
        line = 0
        for _, row in ElementTree.iterparse(archive.open(_sheet_path(archive, tab))):
            if row.tag.rpartition("}")[2] != "row":
                continue
            # A row or a cell without an address follows the one before.
            line, column = int(row.get("r", line + 1)), 0
            for cell in row.iterfind("{*}c"):
                column = column_number(cell.get("r", "").rstrip("0123456789").encode()) or column + 1
                if cell.get("s", "0") in styles and cell.get("t", "n") == "n":
                    cells.add((line, column - 1))
            row.clear()
    return cells
