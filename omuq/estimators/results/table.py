"""A table as text, as HTML and as CSV. A name stays text in all three."""

import csv
import html
import io
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .digits import rounded, rounded_error

#: A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_STARTS = "=", "+", "-", "@"
MOST_SHOWN_ROWS = 60


class Number(NamedTuple):
    """A cell that people see rounded, and that CSV has in full."""

    value: float
    text: str

    @classmethod
    def to_error(cls, value: float, error: float) -> "Number":
        """A value with the digits that its error supports."""
        return cls(float(value), rounded(value, error))

    @classmethod
    def error(cls, error: float) -> "Number":
        """An error."""
        return cls(float(error), rounded_error(error))


@dataclass(frozen=True)
class Table:
    """Each cell is text, a plain number or a ``Number``. Only CSV has every row of a long one."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        """Aligned columns, with numbers to the right."""
        lines = [[printable(cell) for cell in row] for row in (self.header, *self._shown())]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        columns = list(zip(widths, self._numeric(), strict=True))
        return "\n".join(
            "  ".join(
                cell.rjust(width) if numeric else cell.ljust(width)
                for cell, (width, numeric) in zip(line, columns, strict=True)
            ).rstrip()
            for line in lines
        )

    def html(self) -> str:
        """A ``table`` element."""
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def row(tag: str, cells: Sequence[str]) -> str:
            parts = (
                f'<{tag} style="text-align: {side}">{html.escape(printable(cell))}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        body = "\n".join(row("td", cells) for cells in self._shown())
        return f"<table><thead>{row('th', self.header)}</thead><tbody>\n{body}</tbody></table>"

    def csv(self, path: str | os.PathLike | None = None) -> str:
        """The CSV, which is also written to ``path`` if there is one."""
        buffer = io.StringIO()
        csv.writer(buffer).writerows(map(_in_csv, row) for row in (self.header, *self.rows))
        if path is not None:
            Path(path).write_bytes(buffer.getvalue().encode(errors="backslashreplace"))
        return buffer.getvalue()

    def _shown(self) -> list[list[str]]:
        if len(self.rows) <= MOST_SHOWN_ROWS:
            return [list(map(_for_people, row)) for row in self.rows]
        half = MOST_SHOWN_ROWS // 2
        gap = [f"... {len(self.rows) - 2 * half:,} more", *[""] * (len(self.header) - 1)]
        return [list(map(_for_people, r)) for r in (*self.rows[:half], gap, *self.rows[-half:])]

    def _numeric(self) -> list[bool]:
        return [
            any(isinstance(row[column], Number | Real) for row in self.rows)
            for column in range(len(self.header))
        ]


def elements(name: str, *arrays: Any) -> Iterator[tuple[Any, ...]]:
    """For each element of the first array, a label such as ``"y[2]"`` and its number in each."""
    shape = np.shape(arrays[0])
    broadcast = [np.broadcast_to(array, shape) for array in arrays]
    for index in np.ndindex(shape):
        label = f"{name}[{', '.join(map(str, index))}]" if math.prod(shape) > 1 else name
        yield label, *(array[index].item() for array in broadcast)


def printable(text: str) -> str:
    """Text on one line, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def _for_people(cell: Any) -> str:
    if isinstance(cell, Number):
        return cell.text
    if isinstance(cell, float):
        return rounded(cell, 0)
    return f"{cell:,}" if type(cell) is int else str(cell)


def _in_csv(cell: Any) -> Any:
    if isinstance(cell, Number):
        cell = cell.value
    if isinstance(cell, Real):
        return "" if math.isnan(cell) else cell
    text = str(cell)
    is_formula = text.lstrip().startswith(FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text
