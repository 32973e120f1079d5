"""Users' text never becomes a formula: an apostrophe goes before it, which readers take away."""

import re

import polars as pl

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Text that
# already starts with apostrophes gets one more, so that readers can always take one away.
_FORMULA = r"'*(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])"
_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?%?"
ESCAPED = f"^'({_FORMULA})"


def inert(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet shows and does not run."""
    return f"'{text}" if re.match(_FORMULA, text) and not re.fullmatch(_NUMBER, text) else text


def inert_frame(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for column in frame:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String)
            risky = column.filter(column.str.contains(f"^{_FORMULA}")).unique()
            if len(risky):
                column = column.replace({text: inert(text) for text in risky})
        columns.append(column.alias(inert(column.name)))
    return pl.DataFrame(columns)
