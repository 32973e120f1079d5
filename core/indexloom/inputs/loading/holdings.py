"""The lines of a fund's holdings that are not listed shares."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.problems import LINE

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CURRENCIES = (
    r"(u\.? ?s\.?|united states|canadian|australian|hong kong|singapore) dollars?"
    r"|euro|pound sterling|british pound|japanese yen|swiss franc"
)
# Why a line is left out: patterns by column, all of one entry to be met. CASH and USD are
# tickers too, so a ticker alone proves little.
_LEFT_OUT: Mapping[str, tuple[Mapping[str, str], ...]] = {
    "cash, debt or derivatives": (
        {
            "asset_class": r"\b(cash|currency|money market|futures?|fx|forwards?|swaps?|options?"
            r"|collateral|derivatives?|fixed income|bonds?|treasury|repo)\b"
        },
        {"sector": r"^cash\b"},
        {"symbol": r"^[$]|^cash[_&]|^cash (usd|and)|^usd[_ ]?cash$|^margin_"},
        {"name": rf"^({_CURRENCIES}|([a-z]{{3}} |net |other |uninvestible )?cash)$"},
        {"name": r"^cash( (and|&|collateral|offset)|[/_])|^net other assets|\bmoney m(ar)?ke?t\b"},
        {"name": r"\b(gov(t|ernment)?|treasury|inst) .*\b(mmf|money)\b|\bliquid(ity)? reserves?\b"},
        {"name": r"\b(government|treasury|trsy) oblig|\bcash (balance|equivalents?)\b"},
        {"symbol": r"^[a-z]{1,4}[fghjkmnquvxz]\d\d?( index)?$", "name": rf"({_MONTH}) ?\d\d|\bfut"},
    ),
    "securities without a listing": (
        {"exchange": r"^no market|unlisted|^non-nms"},
        {"symbol": r"^\d{6,7}[a-z]$", "name": r"."},
        {"name": r"^(contra|escrow) "},
    ),
}
_LATER_SECTION = r"(?i)^\s*(fixed income|bonds?|short.term reserves|fund holdings as of)\b"


def shares_only(sheet: Sheet, columns: Mapping[str, int]) -> Sheet:
    """Leave those lines out, unread: their cells follow no rule. `columns` are positions."""
    sheet = _first_section(sheet)
    text = {name: pl.col(str(n)).cast(pl.String).str.strip_chars() for name, n in columns.items()}
    if "symbol" not in text:
        return sheet
    body = sheet.body
    for what, tests in _LEFT_OUT.items():
        met = [
            pl.all_horizontal(text[name].str.contains(f"(?i){test[name]}") for name in test)
            for test in tests
            if test.keys() <= text.keys()
        ]
        if met:
            out = pl.any_horizontal(met).fill_null(False)
            name_lines(sheet.source, what, body.filter(out).select(**text))
            body = body.filter(~out)
    # Vanguard's ways to write nothing, and next to nothing.
    for name, pattern, meaning in (("symbol", "^-{3,}$", "-"), ("weight", r"^<\s*0.*", "0")):
        if name in columns and body[position := str(columns[name])].dtype == pl.String:
            body = body.with_columns(text[name].str.replace(pattern, meaning).alias(position))
    return replace(sheet, body=body)


def name_lines(source: str, what: str, lines: pl.DataFrame) -> None:
    """Name the lines that are left out, with the weight that the file gives each."""
    labels = [
        " ".join(str(line[name]) for name in ("symbol", "name") if line.get(name))
        + (f" (weight {line['weight']})" if line.get("weight") is not None else "")
        for line in lines.iter_rows(named=True)
    ]
    if labels:
        mention(source, f"left out {len(labels):,} line(s) of {what}: {listed(labels)}.")


def _first_section(sheet: Sheet) -> Sheet:
    """Bonds and reserves follow the shares under titles, with columns of their own."""
    cells = [pl.col(name).cast(pl.String).str.strip_chars() for name in sheet.positions]
    is_title = cells[0].str.contains(_LATER_SECTION) & pl.any_horizontal(
        cell.str.contains(r"(?i)\bas of\b") for cell in cells[:2]
    )
    if (titles := sheet.body.filter(is_title)).is_empty():
        return sheet
    line = titles[LINE][0]
    title = listed(titles[sheet.positions[0]].head(1))
    mention(f"{sheet.source}, {sheet.unit} {line}", f"left out the section {title}, and all below.")
    return replace(sheet, body=sheet.body.filter(pl.col(LINE) < line))
