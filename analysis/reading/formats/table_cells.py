"""Find the separator, the header and the rows of samples in a plain table."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.reading.description import NoSamples
from protocols.errors import OculabError, counted
from protocols.rig.streams import MAX_CHANNELS
from protocols.rig.units import seconds_per, volts_per

_FIRST_LINES = 400
_LEAST_ROWS = 10
_MOST_UNREADABLE_SHARE = 0.01
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+\N{MINUS SIGN}-]?(\d+([.,'\s]\d{3})*([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_UNIT_IN_TITLE = re.compile(r"(.*?)[\s_]*(?:[(\[]([^)\]]*)[)\]]|(?<=[\s_/])([munµμ]?V|[munµμ]?s|sec))", re.IGNORECASE)
# A line that begins with a word, other than those which programs write for a missing number.
_BEGINS_WITH_WORD = re.compile(
    r"""\s*["']?(?!(nan?|n/a|null|none|inf)\b|#[a-z/0]+[!?]|#n/?[av]\b)([^\W\d]|[#%])""", re.IGNORECASE
)


class Layout(NamedTuple):
    separator: str
    titles: list[str]
    units: list[str]
    header: str
    """The line that holds the titles."""
    first_row: int
    """The index of the first line of samples."""


class Cells(NamedTuple):
    table: pd.DataFrame
    """The rows of samples. A column is text unless all of it is numbers."""
    after_text: list[int]
    """The rows before which a line of text was left out, such as a second header."""
    is_cut_short: bool


def _split(line: str, separator: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _n_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def find_layout(path: Path, all_lines: list[str]) -> Layout | None:
    """Find the separator from some lines well below the top, and the header by going up from there."""
    lines = all_lines[:_FIRST_LINES]
    filled = [line for line in lines if line.strip()]
    body = filled[-_LEAST_ROWS - 1 : -1]
    if len(body) < _LEAST_ROWS:
        if len(all_lines) > _FIRST_LINES or path.suffix.lower() == ".txt":  # It may be anything but a table.
            return None
        raise NoSamples(
            f"{path} has only {counted(len(filled), 'line')}, too few for a table of samples. "
            "Give the file with the signals, with one row for each sample."
        )
    for separator in (*_SEPARATORS, "\0"):
        n_numbers, _ = Counter(_n_numbers(_split(line, separator)) for line in body).most_common(1)[0]
        is_in_all = all(separator in line or _BEGINS_WITH_WORD.match(line) for line in body)  # A footer may lack it.
        if n_numbers and (separator == "\0" or (is_in_all and separator in body[0])):
            break
    else:
        return None
    rows = [_split(line, separator) for line in lines]
    first_row = _first_row_of_samples(rows, n_numbers)
    above = [index for index in range(first_row) if any(rows[index])]
    units: list[str] = []
    if len(above) > 1 and all(_is_unit(cell) for cell in rows[above[-1]]):
        units = [cell.strip("()[]") for cell in rows[above.pop()]]
    header = rows[above[-1]] if above else []
    if _has_row_names(rows[first_row:], len(header)):
        header = ["", *header]
    if len(header) < n_numbers:
        raise OculabError(f"{path} has no header. Put a line above its samples with the name of each column.")
    if len(header) > MAX_CHANNELS:
        raise OculabError(f"{path} has over {MAX_CHANNELS} columns. Save it with one row for each sample.")
    titles = []
    units += [""] * len(header)
    for column, cell in enumerate(header):
        cell = cell.lstrip("#% ") if column == 0 else cell
        match = _UNIT_IN_TITLE.fullmatch(cell)
        titles.append(match[1] if match and match[1] else cell)
        units[column] = (match[2] or match[3] or "") if match else units[column]
    return Layout(separator, titles, units[: len(titles)], lines[above[-1]], first_row)


def _first_row_of_samples(rows: list[list[str]], n_numbers: int) -> int:
    """The samples begin after the last row that is as wide as they are, but holds words. Title rows may hold numbers.

    That row may be one cell short, as R writes it. If it stands in the table twice, the first counts.
    """
    headers = [
        row for row in rows[:-_LEAST_ROWS] if sum(map(bool, row)) >= max(1, n_numbers - 1) and not _n_numbers(row)
    ]
    after_header = rows.index(headers[-1]) + 1 if headers else 0
    return next((index for index in range(after_header, len(rows)) if _n_numbers(rows[index]) > n_numbers / 2), 0)


def _has_row_names(rows: list[list[str]], n_titles: int) -> bool:
    """R begins each row with its number, and gives that column no title."""
    first = rows[:_LEAST_ROWS]
    if not n_titles or not all(len(row) == n_titles + 1 and row[0].isdecimal() and row[-1] for row in first):
        return False
    return bool((np.diff([int(row[0]) for row in first]) == 1).all())


def _is_unit(cell: str) -> bool:
    unit = cell.strip("()[]").lower()
    return unit in ("", "-", "a.u.") or seconds_per(unit) is not None or volts_per(unit) is not None


def read_cells(path: Path, lines: list[str], layout: Layout, as_text: list[int]) -> Cells:
    """Split the rows of samples into cells. The columns `as_text` stay as written, so that 01 and 001 differ."""
    separator = layout.separator
    rows, after_text = _rows_of_samples(lines, layout)
    # A whole line ends with a line break, or at least has as many cells and numbers as those before it.
    last, *before = (_split(row, separator) for row in rows[: -_LEAST_ROWS - 1 : -1])
    lacks_cells = len(last) < min(map(len, before), default=0)
    lacks_numbers = _n_numbers(last) < min(map(_n_numbers, before), default=0)
    is_cut_short = lacks_numbers and (lacks_cells or rows[-1] == lines[-1])
    if is_cut_short:
        rows.pop()
    has_decimal_commas = separator != "," and any(re.search(r"\d,\d", row) for row in rows[:_FIRST_LINES])
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(rows)),
            sep={" ": r"\s+", "\0": "\t"}.get(separator, separator),
            decimal="," if has_decimal_commas else ".",
            names=range(len(layout.titles) + 1),
            index_col=False,
            skipinitialspace=True,
            low_memory=False,
            dtype=dict.fromkeys(as_text, str),
            keep_default_na=False,  # "NA" and "None" may be the names of conditions.
            na_values=["", "nan", "NaN"],
        )
    except ValueError as error:
        row = re.search(r"line (\d+)", str(error))
        where = f", first in row {row[1]} of its samples" if row else ""
        raise OculabError(f"{path} has more cells than its header has names{where}. Mend that row.") from None
    if table.pop(len(layout.titles)).notna().mean() > 0.5:
        raise OculabError(f"{path} has more columns than its header has names. Give each column a name.")
    return Cells(table, after_text, is_cut_short)


def _rows_of_samples(lines: list[str], layout: Layout) -> tuple[list[str], list[int]]:
    """Leave out empty lines, comments, further headers and a footer. Also return before which rows text stood."""
    filled = [line for line in lines[layout.first_row :] if line.strip(' \t,;"')]
    footer = len(filled)
    if not _BEGINS_WITH_WORD.match(filled[0]):
        while _BEGINS_WITH_WORD.match(filled[footer - 1]):
            footer -= 1
    rows = filled[:1]
    after_text = []
    for index, line in enumerate(filled[1:], 1):
        if index >= footer or line == layout.header or _is_comment(line, layout):
            after_text.append(len(rows))
        else:
            rows.append(line)
    return rows, after_text


def _is_comment(line: str, layout: Layout) -> bool:
    """A row of samples may begin with a word too, such as its marker. But it has numbers, and most of its cells."""
    if not _BEGINS_WITH_WORD.match(line):
        return False
    has_few_cells = 2 * line.count(layout.separator) < max(1, len(layout.titles) - 1)
    return has_few_cells or line.startswith(("#", "%")) or not any(map(str.isdigit, line))


def numbers_in(cells: pd.Series) -> np.ndarray:
    """Return a column as floats, with NaN for each cell that is no number."""
    if cells.dtype.kind not in "iuf":
        cells = pd.to_numeric(_plainly_spelled(cells.astype("string")), errors="coerce")
    return cells.to_numpy(float, na_value=np.nan)


def _plainly_spelled(texts: pd.Series) -> pd.Series:
    """Give numbers plain digits, a plain minus and a decimal point, and take out whatever sets off their thousands."""
    texts = texts.str.normalize("NFKC")
    texts = texts.str.replace("\N{MINUS SIGN}", "-").str.replace(r"(?<=\d)[\s'](?=\d{3}\b)", "", regex=True)
    if texts.str.contains(r",\d{3}\.\d").any():
        return texts.str.replace(",", "")
    if texts.str.contains(r"\.\d{3},\d").any():
        texts = texts.str.replace(".", "")
    return texts.str.replace(",", ".")


def require_readable(path: Path, title: str, cells: pd.Series, numbers: np.ndarray) -> None:
    """Refuse a column of samples in which many cells have digits, but were not understood as numbers."""
    unread = cells[np.isnan(numbers)].dropna().astype("string")
    with_digits = unread[unread.str.fullmatch(r"[^a-zA-Z#]*\d[^a-zA-Z#]*")]
    if len(with_digits) > _MOST_UNREADABLE_SHARE * len(cells):
        raise OculabError(
            f"In {path}, the column {title} has numbers that cannot be read, such as '{with_digits.iloc[0]}'. "
            "Give its cells a plain format, as in -1234.5, and save it again."
        )
