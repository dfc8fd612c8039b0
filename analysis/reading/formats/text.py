"""Text as other programs and spreadsheets leave it."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from protocols.errors import OculabError
from protocols.settings import declared_encoding


def decoded(content: bytes) -> str:
    """UTF-8 or what a byte-order mark declares, and else the Western Windows code page."""
    try:
        text = content.decode(declared_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def split_table(path: Path, lines: list[str]) -> tuple[pd.DataFrame, bool]:
    """Rows of text cells, and whether the last line was cut short and is left out.

    A comma is a decimal mark wherever something else parts the columns, be it only a comma with a space.
    """
    lines = [line for line in lines if line.strip(' \t,;"')]
    if len(lines) < 3:
        raise OculabError(f"{path} holds no samples. Check that the recording was started.")
    text = "\n".join(lines)
    if mark := next((mark for mark in ("\t", ";", ", ") if mark in lines[1]), None):
        text = text.replace(mark, "\t").replace(",", ".")
    separator = "\t" if mark else ","
    last = text.rpartition("\n")[2]
    cut = last.count(separator) < text.split("\n", 2)[1].count(separator)
    try:
        width = max(line.count(separator) for line in text.split("\n", 3)[:3]) + 1
        table = pd.read_csv(
            io.StringIO(text), sep=separator, header=None, names=range(width), dtype=str, skipinitialspace=True
        )
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        raise OculabError(
            f"{path} has rows of different lengths{f', first at row {line[1]} of its table' if line else ''}. "
            "Use the file as it was recorded."
        ) from None
    return table.iloc[: len(table) - cut], cut


def numbers(path: Path, table: pd.DataFrame) -> np.ndarray:
    try:
        return table.to_numpy().astype(float)
    except ValueError as error:
        cell = re.search(r"'(.{0,40})", str(error))
        raise OculabError(
            f"{path} has text among its samples: '{cell[1] if cell else ''}. "
            "Use the file as it was recorded, not one that a spreadsheet has saved."
        ) from None
