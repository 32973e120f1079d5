"""Reading a table's many files as a few sheets, since each sheet has a fixed cost to parse."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs import limits
from indexloom.inputs.cells.dates import looks_like_date
from indexloom.inputs.cells.text import squeeze
from indexloom.inputs.formats import PARQUET, content, sheets_in
from indexloom.inputs.formats.delimited import read_regular_lines
from indexloom.inputs.formats.frames import read_parquets
from indexloom.inputs.formats.sheet import Joined, Sheet
from indexloom.inputs.loading.folders import TableFile
from indexloom.inputs.mentions import listed, mention, several
from indexloom.inputs.options import ReadOptions
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.headers import find_header, top_rows
from indexloom.inputs.parsing.wide import is_ticker
from indexloom.inputs.problems import LINE

_JOINED_BYTES = 2**28
_LONGEST_HEADER = 2**12
_ONE_TICKER = re.compile(
    rb"Price(?P<fields>[\w ,]+)\r?\nTicker,(?P<ticker>[\w.^=-]+)(,(?P=ticker))*\r?\n"
    rb"Date(?P<commas>,+)\r?\n"
)


@dataclass(frozen=True)
class Batch:
    """Files with the same headings, and their rows end to end below those."""

    files: Sequence[TableFile]
    sheet: Sheet


def choose_sheet(source: str, sheets: Sequence[Sheet], layout: Layout) -> Sheet:
    """Of a workbook, the sheet named after the table, or else the only one with its columns."""
    if len(sheets) == 1:
        return sheets[0]
    named = [sheet for sheet in sheets if squeeze(sheet.name) == layout.name]
    needed = min(2, len(layout.required))
    fitting = named or [s for s in sheets if max(map(layout.count_known, top_rows(s))) >= needed]
    if len(fitting) != 1:
        raise InputError(
            f"{source}: it is not clear which of the sheets {', '.join(s.name for s in sheets)} "
            f"holds the table. Name that sheet {layout.name}."
        )
    others = (sheet.name for sheet in sheets if sheet is not fitting[0])
    mention(source, f"sheets that were not read: {listed(others)}.")
    return fitting[0]


def read_alone(
    file: TableFile, layout: Layout, options: ReadOptions, data: bytes | None = None
) -> Batch:
    source = str(file.path)
    sheets = sheets_in(source, data or content(file.path), options.encoding, layout.count_known)
    return Batch([file], find_header(choose_sheet(source, sheets, layout), layout))


def read_batches(
    files: Sequence[TableFile], layout: Layout, options: ReadOptions, on_read: Callable[[], None]
) -> list[Batch]:
    batches: list[Batch] = []
    alone: list[Batch] = []
    for group, texts in _by_first_line(files, on_read):
        first, sheet = read_alone(group[0], layout, options, texts[0]), None
        if len(group) > 1 and texts[0].startswith(PARQUET):
            sheet = _as_one_parquet(group, layout)
        elif len(group) > 1:
            sheet = _as_one_text(first.sheet, group, texts, layout)
        if sheet is not None:
            batches.append(Batch(group, sheet))
            continue
        alone.append(first)
        alone += (
            read_alone(f, layout, options, t) for f, t in zip(group[1:], texts[1:], strict=True)
        )
    return batches + list(_by_headings(alone))


def _by_first_line(
    files: Sequence[TableFile], on_read: Callable[[], None]
) -> Iterator[tuple[list[TableFile], list[bytes]]]:
    groups: dict[object, tuple[list[TableFile], list[bytes]]] = {}
    held = 0
    for listed_file in files:
        file, data = _with_one_header(listed_file, content(listed_file.path))
        if (held := held + len(data)) > _JOINED_BYTES:
            yield from groups.values()
            groups, held = {}, len(data)
        end = len(PARQUET) if data.startswith(PARQUET) else data.find(b"\n", 0, _LONGEST_HEADER) + 1
        line = data[:end]
        group, texts = groups.setdefault(
            (line or file.path, is_ticker(file.symbol or "")), ([], [])
        )
        group.append(file)
        texts.append(data)
        on_read()
    yield from groups.values()


def _with_one_header(file: TableFile, data: bytes) -> tuple[TableFile, bytes]:
    """Headings that repeat one ticker would set each file apart, so that ticker names the file.

    Their lines are emptied and not removed, so that line numbers hold.
    """
    if not (match := _ONE_TICKER.match(data)):
        return file, data
    blank = match["commas"] + b"\n"
    lines = (b"Date", match["fields"], b"\n", blank, blank, data[match.end() :])
    return replace(file, symbol=match["ticker"].decode()), b"".join(lines)


def _as_one_text(
    first: Sheet, files: Sequence[TableFile], texts: Sequence[bytes], layout: Layout
) -> Sheet | None:
    """None unless every file is its line of headings, and then nothing but dated rows."""
    header = first.header or ()
    dated = layout.match(header).get(layout.date_column or "")
    if dated is None or not first.separator or first.symbols or not first.body.height:
        return None
    start, mark = texts[0].index(b"\n") + 1, first.separator.encode()
    between = texts[0].split(b"\n", first.body[LINE][0] - 1)[1:-1]
    if any(line.strip(mark + b"\r") for line in between):
        return None  # titles, or a row of units
    bodies: list[bytes | memoryview] = []
    counts = []
    for text in texts:
        bodies.append(memoryview(text)[start:])
        counts.append(text.count(b"\n"))
        if not text.endswith(b"\n"):
            if text.count(mark, text.rfind(b"\n")) < len(header) - 1:
                return None  # it may have been cut off
            bodies.append(b"\n")
            counts[-1] += 1
    lines = sum(counts) - len(texts)
    if lines * len(header) > limits.CELLS.most:
        return None
    body = read_regular_lines(b"".join(bodies), first.separator, len(header), lines)
    if body is None:
        return None
    # A file's first row is its line 2, so the offsets leave a gap for each line of headings.
    offsets = [0, *accumulate(counts[:-1])]
    numbers = pl.int_ranges(
        pl.col("offset") + 2, pl.col("offset") + 1 + pl.col("count"), dtype=pl.UInt32
    )
    spans = pl.DataFrame({"offset": offsets, "count": counts}).filter(pl.col("count") > 1)
    body = body.with_columns(spans.select(numbers.explode().alias(LINE)).to_series())
    dates = body[str(dated)]
    if dates.has_nulls():  # blank lines
        body = body.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
    if not all(text and looks_like_date(text) for text in body[str(dated)].unique()):
        return None
    return _joined(first, files, body, offsets)


def _as_one_parquet(files: Sequence[TableFile], layout: Layout) -> Sheet | None:
    if (found := read_parquets([str(file.path) for file in files])) is None:
        return None
    sheet, counts = found
    sheet = find_header(sheet, layout)
    return _joined(sheet, files, sheet.body, [0, *accumulate(counts[:-1])])


def _by_headings(batches: Sequence[Batch]) -> Iterator[Batch]:
    groups: dict[object, list[Batch]] = {}
    for batch in batches:
        sheet, named = batch.sheet, is_ticker(batch.files[0].symbol or "")
        form = sheet.header, sheet.symbols, sheet.separator, sheet.unit, tuple(sheet.body.dtypes)
        groups.setdefault((form, named), []).append(batch)
    for group in groups.values():
        if len(group) == 1:
            yield group[0]
            continue
        bodies, files = [each.sheet.body for each in group], [each.files[0] for each in group]
        offsets = [0, *accumulate(body[LINE][-1] if body.height else 0 for body in bodies[:-1])]
        shifts = pl.Series(offsets, dtype=pl.UInt32).repeat_by(
            pl.Series([b.height for b in bodies])
        )
        body = pl.concat(bodies, rechunk=True)
        body = body.with_columns(pl.col(LINE) + shifts.filter(shifts.list.len() > 0).explode())
        yield Batch(files, _joined(group[0].sheet, files, body, offsets))


def _joined(
    first: Sheet, files: Sequence[TableFile], body: pl.DataFrame, offsets: list[int]
) -> Sheet:
    joined = Joined([str(file.path) for file in files], [file.symbol for file in files], offsets)
    return replace(first, source=several(first.source, len(files)), body=body, joined=joined)
