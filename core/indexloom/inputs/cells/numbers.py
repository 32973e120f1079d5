"""Numbers as people write them: `$1,234.50`, `1.234,5`, `27.3B`, `(12)`, `85%`, `3:2`."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.text import NOT_GIVEN, CellError, Parsed, parse_distinct
from indexloom.inputs.options import DecimalMark

# Powers of ten that a suffix or a column's unit stands for.
SCALES: Mapping[str, int] = {
    **dict.fromkeys(("k", "thousand", "thousands", "000", "000s"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mil", "million", "millions"), 6),
    **dict.fromkeys(("b", "bn", "billion", "billions"), 9),
    **dict.fromkeys(("t", "tn", "trillion", "trillions"), 12),
    **dict.fromkeys(("%", "percent", "pct", "cents"), -2),
}

_COUNTS = ("volume", "shares", "index_shares")
_AMOUNTS = ("close", "amount", "price", "ratio", "usd_per_unit", "market_cap")
_SUFFIX = "|".join(word for word in SCALES if not word[0].isdigit())
_PARTS = (
    rf"^(?<sign>[-+]?)(?<digits>[0-9.,' ]*[0-9][.,]?)(?:e(?<power>[-+]?[0-9]{{1,3}}))?"
    rf" ?(?<suffix>{_SUFFIX})?$"
)
_RATIO = r"^(?<new>[0-9.]+)\s*(?::|/|-?for-?)\s*(?<old>[0-9.]+)$"
# Such digits could have a decimal mark or a thousands mark.
_TWO_WAYS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_GROUPED = (
    r"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})"
    r"(?:[{decimal}][0-9]*)?$"
)
_FITS = {
    "point": _GROUPED.format(decimal=".", group=","),
    "comma": _GROUPED.format(decimal=",", group="."),
}

_NOT_A_NUMBER = CellError("is not a number", "Write it as 1234.5, or leave it empty if not given")
_AMBIGUOUS = CellError(
    "is ambiguous: nothing in the file settles whether its mark sets off decimals or thousands",
    "Pass --decimal point or --decimal comma",
)


@dataclass(frozen=True)
class _Column:
    """A column of text, with what its own cells show of the decimal mark."""

    cells: pl.Series
    plain: pl.Series | None  # the values, if every cell is a bare number with a decimal point
    parts: pl.DataFrame | None
    mark: DecimalMark | None


def parse_numbers(
    columns: Mapping[str, pl.Series],
    scales: Mapping[str, int],
    decimal: DecimalMark | None,
    separator: str,
) -> dict[str, Parsed]:
    """Read the number columns of one file.

    A column that does not show its decimal mark follows the others, or failing that `decimal`.
    """
    texts = {name: _inspect(cells) for name, cells in columns.items() if cells.dtype == pl.String}
    shown = {column.mark for column in texts.values()} - {None}
    file_mark = next(iter(shown)) if len(shown) == 1 else None
    parsed = {}
    for name, cells in columns.items():
        scale = scales.get(name, 0)
        if name not in texts and not scale and cells.dtype.is_numeric():
            parsed[name] = Parsed(cells.cast(pl.Float64).fill_nan(None))
            continue
        column = texts.get(name) or _inspect(cells.cast(pl.String))
        mark = (column.mark or file_mark or decimal) if name in texts else "point"
        if mark is None and not shown and separator != ";" and _point_is_safe(name, cells):
            mark = "point"
        parsed[name] = _convert(name, column, mark, scale)
    return parsed


def is_words(column: Parsed) -> bool:
    """Whether a column is a remark, and not numbers with a few bad cells."""
    unread = sum(cells.sum() for cells, error in column.refused if error is _NOT_A_NUMBER)
    return unread > column.values.count()


def _point_is_safe(name: str, cells: pl.Series) -> bool:
    """Whether a file without semicolons means 1.234 and 1,234 the usual way."""
    return name in _COUNTS or not cells.str.contains(",", literal=True).any()


def _inspect(cells: pl.Series) -> _Column:
    plain = cells.cast(pl.Float64, strict=False)
    if plain.null_count() == cells.null_count():
        pointed = cells.str.contains(".", literal=True) & ~cells.str.contains(_TWO_WAYS)
        return _Column(cells, plain.fill_nan(None), None, "point" if pointed.any() else None)
    parts = _take_apart(cells)
    point, comma = (parts["digits"].str.contains(_FITS[mark]) for mark in ("point", "comma"))
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    mark: DecimalMark | None = None
    if only_point or only_comma:
        mark = "point" if only_point >= only_comma else "comma"
    elif cells.str.contains(r"^\s*[$£¥]").any():
        mark = "point"
    return _Column(cells, None, parts, mark)


def _take_apart(cells: pl.Series) -> pl.DataFrame:
    cased = cells.str.normalize("NFKC").str.strip_chars(" \t\n\x00\u200b")
    text, currency = cased.str.to_lowercase(), cased.str.extract(currencies.IN_NUMBER, 0)
    bare = (
        text.str.replace_many({"\u2212": "-", "\u2019": "'"})
        .str.replace(rf"\s*(?:{currencies.IN_NUMBER})\s*", "")
        .str.replace(r"^\((.*)\)$", "-$1")
    )
    return (
        bare.str.extract_groups(_PARTS).struct.unnest().with_columns(text=text, currency=currency)
    )


def _convert(name: str, column: _Column, mark: DecimalMark | None, scale: int) -> Parsed:
    if column.plain is not None and mark == "point" and not scale:
        return Parsed(column.plain)
    parts = _take_apart(column.cells) if column.parts is None else column.parts
    text, digits, suffix = pl.col("text"), pl.col("digits"), pl.col("suffix")
    whole = digits.str.replace_all(r"[.' ]" if mark == "comma" else r"[,' ]", "")
    # A suffix states the scale itself. The power goes in as text so that the rounding is exact.
    power = pl.col("power").cast(pl.Int64).fill_null(0) + suffix.replace_strict(
        SCALES, default=scale, return_dtype=pl.Int64
    ).fill_null(scale)
    spelled = pl.concat_str("sign", whole.str.replace(",", ".", literal=True), pl.lit("e"), power)
    fits = digits.str.contains(_FITS[mark or "point"])
    if name in (*_COUNTS, *_AMOUNTS):
        fits &= suffix.ne_missing("%")
    value = pl.coalesce(
        pl.when(fits).then(spelled.cast(pl.Float64, strict=False)),
        pl.when(text.str.contains(r"^[-+]?inf")).then(text.cast(pl.Float64, strict=False)),
    )
    if name in ("ratio", "split"):
        pair = text.str.extract_groups(_RATIO).struct
        new, old = (pair.field(side).cast(pl.Float64, strict=False) for side in ("new", "old"))
        value = value.fill_null((new / old).fill_nan(None))
    unsure = digits.str.contains(_TWO_WAYS) & pl.lit(mark is None)
    found = parts.select(
        value=value, unsure=unsure.fill_null(False), given=~text.is_in(NOT_GIVEN).fill_null(True)
    )
    bad = found["given"] & found["value"].is_null()
    values = found["value"].set(found["unsure"], None)
    refused = ((bad & ~found["unsure"], _NOT_A_NUMBER), (found["unsure"], _AMBIGUOUS))
    if not parts["currency"].count():
        return Parsed(values, refused)
    stated = parse_distinct(parts["currency"], currencies.stated, pl.String())
    return Parsed(values, refused, stated.values)
