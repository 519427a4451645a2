"""Where the table is in a text: its separator, its header and its rows, among the rest."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from hwisac.errors import InputError, warn
from hwisac.files.text import UNIT, is_number

MAX_COLUMNS = 8192
MAX_CELLS = 80_000_000
SAMPLE_ROWS = 400
SNIFFED_ROWS = 30
SNIFFED_CHARACTERS = 300  # of each
SEPARATORS = ("\t", ";", "|", ",", " ", ":")  # a space stands for any run of blanks

# A spreadsheet's #N/A or #DIV/0! is a broken cell, not a comment.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/[AV]|NV|##)|!|%|//)[#!%/\s]*")
_ONLY_A_UNIT = re.compile(rf"[\[(]?\s*(?:{UNIT}|-?)\s*[\])]?", re.IGNORECASE)
_WORD_AND_BRACKETS = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\([^()]*\)|\[[^\[\]]*\]))*')
_STARTS_WITH_A_NUMBER = re.compile(r'[\s,;|"]*[-+]?[.,]?\d(?!\d*[-./]\d+[-./]\d+(?: .{0,11})?$)')
_NEARLY_A_NUMBER = re.compile(r"[-+]*(?:[.Ool]*\d[.\dOol]*(?:[eE][-+]?\d+|\w)?|[Ol]\.?[Ol]?)")
_WORD = re.compile(r"[^\W\d_]|°")
BLANK = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---")
TITLE_ROWS = 20


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    written: int  # how many cells its separators make


class Found(NamedTuple):
    separator: str
    title: str
    names: list[str]
    rows: list[Row]


Sparse = Callable[[str], object]
"""Whether a column of this name may hold words or nothing in any row, beside its numbers."""


def find_table(
    lines: list[str], path: str, separator: str | None, first_line: int, sparse: Sparse | None
) -> Found:
    separator = separator or _separator(lines)
    try:
        rows = list(_split(lines, separator, path, first_line))
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}. Check its quotation marks.") from error
    ignored = _sparse_columns(rows, sparse) if sparse else set()
    body = _body([row for row in rows if not _COMMENT.match(row.cells[0])], path, ignored)
    above = [row for row in rows if row.line < body[0].line][-TITLE_ROWS:]
    texts = [lines[row.line - first_line] for row in above]
    names = _names(above, texts, separator, body)
    if len(names) < len(body[0].cells) and _labels_columns(body):
        names, body = body[0].cells, body[1:]
    if max(len(names), *(len(row.cells) for row in body)) * len(body) > MAX_CELLS:
        raise too_large(path)
    _require_even(body, len(names), separator, path)
    return Found(separator, "\n".join(text[:500] for text in texts), names, body)


def _sample(rows: Sequence[str] | Sequence[Row]) -> slice:
    return slice(None, None, len(rows) // SAMPLE_ROWS + 1)


def _separator(lines: list[str]) -> str:
    """CleverCSV's, for a sample of the rows. A title such as "Range: 3 m" must not decide."""
    from clevercsv import Detector

    filled = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    spread = filled[:: len(filled) // SNIFFED_ROWS + 1]
    rows = [line for line in spread if _STARTS_WITH_A_NUMBER.match(line)]
    rows = rows if 4 * len(rows) >= len(spread) or len(spread) < TITLE_ROWS else []
    sample = "\n".join(map(_simplified, rows or spread[len(spread) // 2 :]))
    dialect = Detector().detect(sample, delimiters=SEPARATORS, method="consistency")
    if dialect and dialect.delimiter:
        return dialect.delimiter
    # Each row is one number, so only the header can show a separator.
    header = filled[max(filled.index(rows[0]) - 1, 0)] if rows else ""
    return next((separator for separator in ";|," if separator in header), "\t")


def _simplified(line: str) -> str:
    """Without padding, units and decimal commas, which would pass for separators."""
    line = re.sub(" +", " ", line[:SNIFFED_CHARACTERS].strip(" "))
    line = re.sub(rf"(?i)(?<=\d) ?(?:{UNIT})(?![^\s,;|:])", "", line)
    line = re.sub(r" ?([,;|\t]) ?", r"\1", line)
    cells = re.split(r"([ \t;|])", line)
    return "".join("0" if is_number(cell) and len(cells) > 1 else cell for cell in cells)


def _split(lines: list[str], separator: str, path: str, first_line: int) -> Iterator[Row]:
    """The rows that hold anything, without their empty cells at the end."""
    paired = sum(line.count('"') for line in lines) % 2 == 0
    reader = csv.reader(
        (f"{line}\n" if separator != " " else f"{' '.join(line.split())}\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if paired else csv.QUOTE_NONE,
    )
    count = 0
    # Equal cells share one string, which makes a large table of codes several times smaller.
    strip = lru_cache(4096)(str.strip)
    for raw in reader:
        if len(raw) > MAX_COLUMNS or (count := count + len(raw)) > MAX_CELLS:
            raise too_large(path)
        cells = list(map(strip, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(reader.line_num + first_line - 1, cells, len(raw))


def too_large(path: str) -> InputError:
    return InputError(f"{path}: past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")


def _sparse_columns(rows: list[Row], sparse: Sparse) -> set[int]:
    """By the row near the top that names the most of them."""
    named = ({i for i, cell in enumerate(row.cells) if sparse(cell)} for row in rows[:TITLE_ROWS])
    return max(named, key=len, default=set())


def _numeric(row: Row, ignored: Collection[int] = ()) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(row.cells) if i not in ignored and is_number(cell))


def _body(rows: list[Row], path: str, ignored: set[int]) -> list[Row]:
    """From the first row that looks like most rows to the last, less any repeated header.

    A row that is half numbers counts as data, and so does one that starts with a number and has
    its other cells blank. A damaged row thus reaches the reader, and is never skipped unseen.
    The `ignored` columns say nothing of what a row looks like.
    """
    shapes = Counter(_numeric(row, ignored) for row in rows[_sample(rows)])
    usual = max(shapes, key=lambda shape: shapes[shape] * len(shape) ** 2, default=())
    if not usual:
        raise InputError(f"{path}: holds no rows of numbers. A table needs at least one.")

    def is_data(row: Row) -> bool:
        numeric = set(_numeric(row))
        if 2 * len(numeric & set(usual)) >= len(usual):
            return True
        others = (row.cells[i] for i in usual if i < len(row.cells) and i not in numeric)
        blank = all(cell.lower() in BLANK or cell.startswith("#") for cell in others)
        return usual[0] in numeric and row.written > usual[-1] and blank

    first = next(i for i, row in enumerate(rows) if _numeric(row, ignored) == usual)
    while first and is_data(rows[first - 1]):
        first -= 1
    last = next(i for i in reversed(range(len(rows))) if is_data(rows[i]))
    while (
        first and _is_mistyped(rows[first - 1], usual) and _continues(*rows[first - 1 : first + 1])
    ):
        first -= 1
    while last + 1 < len(rows) and _is_mistyped(rows[last + 1], usual):
        last += 1
    for row in rows[last + 1 : last + 2]:
        if _continues(rows[last], row) and not is_number(row.cells[0]):
            warn(f"{path}: line {row.line} holds no readings. It is left out.")
    start = first
    while start and is_number(rows[start - 1].cells[0]):
        start -= 1
    for row in rows[start:first][:3] + rows[last + 1 : last + 2]:
        if is_number(row.cells[0]):
            warn(f"{path}: line {row.line} is blank where the others hold numbers. It is left out.")
    headers = [row.cells for row in rows[max(start - 3, 0) : start]]
    return [row for row in rows[first : last + 1] if row.cells not in headers]


def _is_mistyped(row: Row, usual: tuple[int, ...]) -> bool:
    """Whether it has as many numbers as are due, but for a stray letter or another separator."""
    pieces = re.split(r"[\s,;|]+", " ".join(row.cells[usual[0] :]))
    return len(pieces) >= len(usual) and all(map(_NEARLY_A_NUMBER.fullmatch, pieces[: len(usual)]))


def _continues(row: Row, after: Row) -> bool:
    return after.line == row.line + 1 and len(after.cells) == len(row.cells)


def _labels_columns(body: list[Row]) -> bool:
    """Whether the first row is a header such as "Angle,138,140": words, then only numbers."""
    cells, numeric = body[0].cells, _numeric(body[0])
    if len(body) < 2 or not numeric or numeric != tuple(range(numeric[0] or 1, len(cells))):
        return False
    words = cells[: numeric[0]]
    named = all(_WORD.search(c) and c.lower() not in BLANK and c[0] != "#" for c in words)
    return named and _numeric(body[1])[:1] < numeric[:1]


def _names(above: list[Row], texts: list[str], separator: str, body: list[Row]) -> list[str]:
    """The nearest row above the numbers that names them, joined with a row of units under it."""
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    units: list[str] = []
    for row, text in zip(reversed(above), reversed(texts), strict=True):
        cells = [_COMMENT.sub("", row.cells[0], count=1), *row.cells[1:]]
        if separator == " ":
            cells = _spaced_names(text, width)
        if not any(map(_WORD.search, cells)):
            continue
        if not units and all(_ONLY_A_UNIT.fullmatch(cell) for cell in cells):
            units = cells
        elif len(cells) >= min(width, 2) and (separator != " " or len(cells) == width):
            units += [""] * (len(cells) - len(units))
            return [" ".join(f"{c} {u}".split()) for c, u in zip(cells, units, strict=False)]
    return units


def _spaced_names(line: str, width: int) -> list[str]:
    """Names may hold spaces themselves: "Theta [deg.]", or "Gain total" between wider gaps."""
    line = line[len(found[0]) :] if (found := _COMMENT.match(line)) else line
    ways = _WORD_AND_BRACKETS.findall(line[:10_000]), re.split(r"\s{2,}|\t", line.strip())
    return [name.strip('"') for name in next((w for w in ways if len(w) == width), line.split())]


def _require_even(body: list[Row], named: int, separator: str, path: str) -> None:
    """A row with other cells than the rest has its numbers in the wrong columns."""
    lengths = Counter(len(row.cells) for row in body)
    last = body[-1]
    if lengths[len(last.cells)] == 1 < len(body) and _numeric(body[-2])[-1:] >= (last.written,):
        raise InputError(f"{path}: line {last.line}, the last, is cut short. Correct or delete it.")
    width = named or lengths.most_common(1)[0][0]
    for row in body if set(lengths) != {width} else ():
        extra = any(map(is_number, row.cells[width:]))
        if extra or (row.written < width and (separator == " " or not named)):
            commas = " Decimal commas need another separator, such as a semicolon."
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cells, but the table has {width} "
                f"columns. Correct or delete it.{commas if separator == ',' and extra else ''}"
            )
