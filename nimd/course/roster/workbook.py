"""An Excel workbook's sheet of people, as CSV. Only this needs openpyxl."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Any

from nimd.course.roster.headings import by_heading
from nimd.course.roster.table import MAX_HEADER_ROW, BadRoster

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 64 * 1024 * 1024
MAX_SHEETS = 50
#: An empty row counts as one.
MAX_CELLS = 2_000_000

_FORMULA = re.compile(r"\s*(=|[-+@].*[(|!])")


def as_csv(data: bytes, max_characters: int) -> tuple[bytes, list[str]]:
    """The first sheet with a heading for names, or else with anything; and a notice of which."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of each feature that it skips.
            sheets = _sheets(data)
            sheet = max(sheets, key=_likelihood)
            text = _text(sheet, max_characters)
    except BadRoster:
        raise
    except ImportError:
        raise BadRoster("reading a workbook needs openpyxl; install it, or save as CSV") from None
    except Exception:  # For a damaged file, openpyxl lets through whatever its parsers raise.
        raise BadRoster("this is not an .xlsx workbook, or is damaged; save it as CSV") from None
    notice = f'Only the sheet "{sheet.title}" was read, of {len(sheets)}.'
    return text.encode("utf-8-sig"), [notice] if len(sheets) > 1 else []


def _sheets(data: bytes) -> list[Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(f"{MAX_UNPACKED_BYTES >> 20} MiB unpacked")
    import openpyxl  # Imported late, so that everything else runs without it.

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if len(sheets) > MAX_SHEETS:
        raise _too_large(f"{MAX_SHEETS} sheets")
    return sheets


def _likelihood(sheet: Any) -> tuple[bool, bool]:
    top = [*islice(_rows(sheet), MAX_HEADER_ROW)]
    return any(map(by_heading, top)), any(map(any, top))


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row) or 1
        if cells > MAX_CELLS:
            raise _too_large(f"{MAX_CELLS:,} cells in a sheet")
        yield [*map(_cell, row)]


def _text(sheet: Any, max_characters: int) -> str:
    file = io.StringIO()
    writer, width = csv.writer(file), 0
    for row in _rows(sheet):
        # A short file can repeat one long text in every cell.
        if file.tell() + sum(map(len, row)) > max_characters:
            raise _too_large(f"{max_characters >> 20} MiB of text in a sheet")
        width = max(width, len(row))
        writer.writerow(row + [""] * (width - len(row)) if any(row) else [])
    return file.getvalue()


def _cell(cell: Any) -> str:
    """What the spreadsheet shows, as far as an id or a mark depends on it."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if cell.number_format.endswith("%"):
        return f"{value * 100:.15g}%"
    digits = len(cell.number_format) if re.fullmatch("0{1,30}", cell.number_format) else 0
    return f"{int(value):0{digits}}" if value == int(value) else f"{value:.15g}"


def _too_large(limit: str) -> BadRoster:
    return BadRoster(f"a workbook has at most {limit}; save the class list alone, as CSV")
