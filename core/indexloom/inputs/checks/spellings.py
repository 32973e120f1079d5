"""Tables from different sources, of which one writes `IBM US Equity` and another `IBM`."""

import polars as pl

from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.problems import SOURCE
from indexloom.symbols import without_listing


def spell_as_prices(frames: dict[str, pl.DataFrame]) -> None:
    """Change `frames` so that a symbol without prices finds the one that has them."""
    columns = [
        (table, column)
        for table, frame in frames.items()
        for column in ("symbol", "other_symbol")
        if table != "prices" and frame.height and column in frame.columns
    ]
    if not columns:
        return
    priced: dict[str, list[str]] = {}
    for symbol in frames["prices"]["symbol"].unique().to_list():
        priced.setdefault(without_listing(symbol), []).append(symbol)
    for table, column in columns:
        frame = frames[table]
        symbols = frame[column].drop_nulls().unique().sort().to_list()
        alike = {symbol: priced.get(without_listing(symbol), []) for symbol in symbols}
        if changes := {
            s: found[0] for s, found in alike.items() if len(found) == 1 and s not in found
        }:
            frames[table] = frame.with_columns(pl.col(column).replace(changes))
            pairs = listed(f"{old} as {new}" for old, new in changes.items())
            mention(frame[SOURCE][0], f"read {pairs}, which is how the prices spell them.")
