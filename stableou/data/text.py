"""A text file as a table. Its first lines show the separator and the header, and pandas reads the rest."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.data.layout import HEAD, Header, Line, find_header, is_data, table_below
from stableou.data.names import matches, suggests_time
from stableou.data.options import ReadOptions
from stableou.data.series import Indices
from stableou.data.table import Table, check_size, is_column_number

# In order of preference: a file with semicolons is full of commas too. "" reads a line as one cell.
_SEPARATORS = ("\t", ";", "|", ",", " ", "")
# What stands in for "": no text has it.
_UNIT_SEPARATOR = "\x1f"
# pandas makes a Python object of each cell before it packs them, so it reads this many at a time.
_CHUNK_CELLS = 200_000


def text_table(text: str, source: str, wanted: Sequence[str], options: ReadOptions) -> Table:
    """The table that has the wanted columns or, if none has, the likeliest one."""
    content = text.lstrip("\ufeff").rstrip("\x1a").encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, at which pandas would cut a cell short.
    content = content.replace(b"\0", b" ")
    if not content or content.isspace():
        raise InputError(f"{source} is empty.")
    separator, head, header = _layout(content, source, wanted)
    if separator == "," and options.decimal != ".":
        chosen = [*wanted, *options.same_row_names, *options.columns]
        _refuse_split_numbers(content, source, head, header, chosen)
    if header.misfit and (header.has(wanted) or separator != " "):
        raise _misfit(source, header, separator)
    frame, lines = _body(content, source, header, separator)
    table = table_below(header, head, frame, lines, source, separator)
    _refuse_further_cells(table, header)
    table.frame = table.frame.iloc[:, :-1]
    _check_short_rows(table, content)
    return table


def _layout(content: bytes, source: str, wanted: Sequence[str]) -> tuple[str, list[Line], Header]:
    """The separator, the first filled lines and the header: the first reading that has the wanted columns."""
    found, failure = [], None
    for separator in _SEPARATORS:
        try:
            head = list(islice(_records(content, source, separator), HEAD))
        except InputError as error:
            failure = failure or error
            continue
        if header := find_header(head, wanted, separator):
            found.append((separator, head, header))
            if header.has(wanted) and not header.misfit:
                return found[-1]
    if failure or not found:
        raise failure or InputError(f"{source} holds no rows of numbers.")
    return next((reading for reading in found if reading[2].has(wanted)), found[0])


def _records(content: bytes, source: str, separator: str) -> Iterator[Line]:
    """The filled records, each with its first line. Unlike pandas, `csv` shows how many cells each has."""
    lines = (line.decode() for line in io.BytesIO(content))
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator or _UNIT_SEPARATOR, skipinitialspace=bool(separator))
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number + 20:
                raise _open_quote(source, number)
            if any(cell.strip() for cell in cells):
                yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise _open_quote(source, number) from None


def _body(content: bytes, source: str, header: Header, separator: str) -> tuple[pd.DataFrame, Indices]:
    """The records below the header as text, and their lines. One more column takes any further cell."""
    width, first = len(header.names) + 1, header.start
    separator = separator or _UNIT_SEPARATOR
    # The numbers of the columns stand in for a header, so that pandas need not guess at their count.
    numbers = separator.join(map(str, range(width))).encode()
    start = sum(map(len, islice(io.BytesIO(content), first - 1)))
    body = b"\n".join([numbers, memoryview(content)[start:]])
    # Short lines are filled up, so the cells may far outnumber the bytes.
    cells = width * body.count(b"\n")
    if cells > len(body):
        check_size(source, cells=cells)
    if separator == _UNIT_SEPARATOR:
        # A lone "" is how a table of one column spells a missing value.
        body = re.sub(rb'(?m)^""$', b"NA", body)
    try:
        chunks = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            usecols=range(width),
            index_col=False,
            dtype="str",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(1_000, _CHUNK_CELLS // width),
        )
        frame = pd.concat(chunks, ignore_index=True)
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            last = max(number for number, _ in _records(content, source, separator))
            raise _open_quote(source, last) from None
        raise InputError(f"Cannot read {source} as a table: {str(error).strip()}") from None
    lines = first + np.arange(len(frame))
    if b'"' in body and len(frame) < body.count(b"\n") - body.endswith(b"\n"):
        lines = _lines_with_breaks(frame, lines, source, separator)
    return (frame.iloc[1:], lines[1:]) if header.written else (frame, lines)


def _lines_with_breaks(frame: pd.DataFrame, lines: Indices, source: str, separator: str) -> Indices:
    """The lines of records whose quoted cells span several. If those are rows, the quote is a stray one."""
    breaks = np.column_stack([column.str.count("\n") for _, column in frame.items()])
    lines = lines + np.append(0, breaks.sum(axis=1).cumsum()[:-1])
    for row, place in np.argwhere(breaks):
        later = [line.split(separator) for line in frame.iat[row, place].splitlines()[1:]]
        if any(len(cells) >= frame.shape[1] - 1 and is_data(cells) for cells in later):
            raise _open_quote(source, lines[row])
    return lines


def _refuse_further_cells(table: Table, header: Header) -> None:
    further = np.flatnonzero(table.frame.iloc[:, -1].str.strip() != "")
    if len(further):
        hint = " If numbers hold commas, quote them or separate the cells by semicolons."
        raise InputError(
            f"{table.source}, {table.rows.name(further[0])}: there are {table.width} cells or more, but the "
            f"header (line {header.line}) names {counted(table.width - 1, 'column')}."
            f"{hint if table.separator == ',' else ''}"
        )


def _check_short_rows(table: Table, content: bytes) -> None:
    """Note rows that lack cells between spaces, or stop if aligned columns show an empty one within."""
    short = (table.frame.iloc[:, -1] == "").to_numpy()
    if table.separator != " " or not short.any():
        return
    assert table.rows.numbers is not None
    lengths = np.array([len(line.rstrip()) for line in content.decode().split("\n")])[table.rows.numbers - 1]
    shifted = short & (lengths >= lengths[~short].min(initial=2**62))
    if shifted.any() and np.ptp(lengths[~short]) == 0:
        raise InputError(
            f"{table.source}, {table.rows.name(np.flatnonzero(shifted))}: a cell is empty, so the later ones "
            "would move to the wrong columns. Write NA in it."
        )
    lines = table.rows.name(np.flatnonzero(short))
    table.notes.append(f"Cells are lacking on {lines}; the last columns were taken as empty.")


def _refuse_split_numbers(
    content: bytes, source: str, head: list[Line], header: Header, chosen: Sequence[str]
) -> None:
    """Stop at numbers that unquoted commas have cut in two, where the header has a name for each half.

    The signs are a second half such as 05, a first half -0, or a space after the comma in the header alone.
    """
    rows, names = [line for line in head if line[0] > header.line], header.names
    bare = not header.written and len(names) == 2
    if bare and all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(cells)) for _, cells in rows):
        raise InputError(f"{source} may hold two columns, or one with decimal commas. Give it a header.")
    places = {k for name in chosen for k in matches(name, names)}
    places |= {int(name) - 1 for name in chosen if is_column_number(name, names)}
    written = ["", *(line.decode().strip() for line in islice(io.BytesIO(content), head[-1][0]))]
    for left in sorted({k - 1 for k in places if k} | places):
        pair = names[left : left + 2]
        if len(pair) < 2 or any(suggests_time(name) for name in pair):
            continue
        halves = {number: ",".join(cells[left : left + 2]).rstrip(",") for number, cells in rows}
        halves = {number: text for number, text in halves.items() if re.search(r"\d", text)}
        if not all(re.fullmatch(r"-?\d+(,\d+|,\d{3}\.\d+)?|-?\d{1,3}\.\d+", t) for t in halves.values()):
            continue
        cut = [number for number, text in halves.items() if "," in text]
        telling = [number for number in cut if re.search(r",0\d|^-0,", halves[number])]
        one_name = ", ".join(pair) in written[header.line] and written[header.line].count(", ") == 1
        if cut and one_name and ", " not in written[cut[0]]:
            telling += cut
        if telling:
            whole = f" or name the column in full, {', '.join(pair)!r}," if len(names) == 2 else ""
            raise InputError(
                f"{source}, line {telling[0]}: {halves[telling[0]]!r} may be one number, or the two "
                f"columns {pair[0]!r} and {pair[1]!r}. If it is one, quote the numbers,{whole} or separate "
                "the cells by semicolons. If it is two, say so with the option decimal (--decimal .)."
            )


def _misfit(source: str, header: Header, separator: str) -> InputError:
    number, cells = header.first_row
    commas = "If numbers hold commas, quote them or separate the cells by semicolons. Otherwise, give"
    return InputError(
        f"{source}, line {number}: there are {len(cells)} cells, but the header (line {header.line}) has "
        f"{counted(len(header.names), 'name')}, so it is not known which is which. "
        f"{commas if separator == ',' else 'Give'} the columns by their numbers, as in --y {len(cells)}."
    )


def _open_quote(source: str, number: int) -> InputError:
    return InputError(f"{source}, line {number}: a quotation mark is not closed.")
