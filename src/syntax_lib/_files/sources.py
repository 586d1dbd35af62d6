"""Files and data frames as rows of text. The format is told from the content, never from the file's name."""

import codecs
import csv
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

from .._errors import InputError
from .numerals import StoredNumber

MAX_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000

# A path, or a pandas, polars or pyarrow table. Naming the frames' types would mean importing their packages.
Source: TypeAlias = str | os.PathLike[str] | Any
Row: TypeAlias = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Grid:
    """One candidate for the table: a sheet, a frame, or a text file split at one separator."""

    place: str
    rows: Callable[[int | None], Iterator[Row]]  # numbered as the user sees them; takes the header's number, once known
    sheet: str = ""
    separator: str = ""
    note: str = ""


def open_grids(source: Source, kind: str, index_name: str) -> list[Grid]:
    """`kind` names a frame in messages. `index_name` is the column that an unnamed pandas index may stand for."""
    if not isinstance(source, str | os.PathLike):
        return [_frame_grid(source, f"the {kind} data frame", index_name)]
    place = os.fsdecode(source)
    data = _read_bytes(place)
    try:
        if data.startswith(b"PAR1"):
            return [_frame_grid(_read_parquet(data, place), place, index_name)]
        if data.startswith(b"PK\x03\x04"):
            return _sheet_grids(_checked_xlsx(data, place), place)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return _sheet_grids(data, place, "in an .xls file, error cells such as #DIV/0! are read as empty")
    except InputError:
        raise
    except Exception as error:  # zip, XML, Excel and Parquet libraries each have their own errors for a damaged file
        raise InputError(f"{place}: the file is damaged or protected by a password ({error})") from error
    text, note = _decode(data, place)
    lines = max(text.count("\n"), text.count("\r"))
    check_size(place, lines - 1, 0)
    return [Grid(place, partial(_text_rows, text, mark, place, lines), separator=mark, note=note) for mark in ",;\t|"]


def check_size(place: str, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for count, limit, unit in [
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ]:
        if count > limit:
            raise InputError(f"{place}: the table is larger than the limit of {limit:,} {unit}")


def _read_bytes(path: str) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; name a file in it")
    try:
        check_size(path, size=os.path.getsize(path))
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from error
    check_size(path, size=len(data))
    return data


def _decode(data: bytes, place: str) -> tuple[str, str]:
    encoding, note = "utf-8", ""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif re.match(rb"\0?(?:[^\0]\0){4}", data):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text, note = data.decode("cp1252", errors="replace"), "the text is not UTF-8, and is read as Windows-1252"
    if re.search("[\x01-\x08]", text[:4096]) or 3 * text.count("\0") > len(text) or (note and "\ufffd" in text):
        raise InputError(f"{place}: this is not an Excel file, a Parquet file or text in a known encoding; use UTF-8")
    # Padding, byte-order marks, the end-of-file mark of DOS, and the fence around a table copied from Markdown.
    for stray in "\0\ufeff\x1a":
        text = text.replace(stray, "")
    return re.sub(r"(?m)^```\w*(?=\r?$)", "", text) if "```" in text else text, note


def _text_rows(text: str, separator: str, place: str, line_count: int, header: int | None) -> Iterator[Row]:
    lines = io.StringIO(text if header else text[: 2**20], newline="")
    first = number = header or 1
    for _ in range(first - 1):
        next(lines)
    # Strict from the header on, or an unclosed quote would swallow the rows below it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=bool(header))
    try:
        for cells in reader:
            if number == header:
                check_size(place, line_count - header, len(cells))
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        if header:
            raise InputError(f"{place}, row {number}: a quote is unclosed or misplaced ({error})") from error


def _checked_xlsx(data: bytes, place: str) -> bytes:
    """Measure each sheet before it is expanded, and turn into text the cells that calamine would report as empty."""
    checked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(checked, "w") as copy:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{place}: this archive is not an .xlsx workbook; save the table as .xlsx or CSV")
        check_size(place, size=sum(part.file_size for part in archive.infolist()))
        for name in dict.fromkeys(archive.namelist()):
            xml = archive.read(name)
            if b"sheetData" in xml:
                height = width = 0
                for cell in re.finditer(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""", xml):
                    height, width = max(height, int(cell[2])), max(width, _column_number(cell[1]))
                check_size(place, height, width)
                xml = re.sub(rb"""\st=["']e["']""", b' t="str"', xml)
                xml = re.sub(
                    rb'<c (r="\w+")(?: s="\d+"| t="n")*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>',
                    rb'<c \1 t="str"><v>#UNCALCULATED!</v></c>',
                    xml,
                )
            copy.writestr(name, xml)
    return checked.getvalue()


def _column_number(letters: bytes) -> int:
    return 26 * _column_number(letters[:-1]) + letters[-1] - ord("@") if letters else 0


def _sheet_grids(data: bytes, place: str, note: str = "") -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    grids = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(about.name)
            rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            # A cell merged down a column holds for every row that it spans.
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
                for row in rows[top + 1 : bottom + 1]:
                    if left == right < len(row):
                        row[left] = rows[top][left]
            grids.append(Grid(f"{place}, sheet {about.name!r}", _numbered(rows, 1), sheet=about.name, note=note))
    return grids


def _read_parquet(data: bytes, place: str) -> Any:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pyarrow.BufferReader(data))
    about = file.metadata
    size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_size(place, about.num_rows, about.num_columns, size)
    return file.read(use_threads=False)


def _frame_grid(frame: Any, place: str, index_name: str) -> Grid:
    if hasattr(frame, "to_arrow"):  # polars
        frame = frame.to_arrow()
    if hasattr(frame, "column_names"):  # pyarrow
        check_size(place, *frame.shape)
        columns = [(name, cells.to_pylist()) for name, cells in zip(frame.column_names, frame.columns, strict=True)]
    elif hasattr(frame, "iloc") and frame.ndim == 2:  # pandas
        check_size(place, *frame.shape)
        parts = [
            (name or "__index_level_", frame.index.get_level_values(i).to_series())
            for i, name in enumerate(frame.index.names)
        ]
        parts += frame.items()
        columns = [(name, cells.astype(object).where(cells.notna(), None).tolist()) for name, cells in parts]
    else:
        raise InputError(f"{place}: expected a path or a pandas, polars or pyarrow table, not {type(frame).__name__}")
    # Parquet files from pandas give an unnamed index the same prefix.
    named = [(_cell_text(name), cells) for name, cells in columns if not str(name).startswith("__index_level_")]
    index = [cells for name, cells in columns if str(name).startswith("__index_level_")]
    # An unnamed index of integers is only row numbers.
    holds_labels = len(index) == 1 and any(isinstance(label, str) for label in index[0])
    if holds_labels and not any(name.casefold() == index_name.casefold() for name, _ in named):
        named.insert(0, (index_name, index[0]))
    return Grid(
        place, _numbered(list(zip(*([name, *map(_cell_text, cells)] for name, cells in named), strict=True)), 0)
    )


def _numbered(rows: Sequence[Sequence[str]], first: int) -> Callable[[int | None], Iterator[Row]]:
    return lambda header: (row for row in enumerate(rows, first) if row[0] >= (header or 0))


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float | int | Decimal | Real):
        return StoredNumber(str(value).removesuffix(".0")) if value == value else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else str(value).removesuffix(" 00:00:00")
