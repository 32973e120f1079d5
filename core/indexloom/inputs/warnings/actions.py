"""Actions that will do nothing, or that may be listed twice under different dates."""

import polars as pl

from indexloom.inputs.tables import Tables
from indexloom.inputs.warnings.findings import findings

REPEAT_WITHIN_DAYS = 5
SAME_TERMS_WITHIN = 0.01
# The size of a payout that is counted twice, as a fraction of the price.
_USUAL_PAYOUT = 0.01


def unknown_symbols(tables: Tables) -> pl.DataFrame:
    known = pl.concat([tables.prices["symbol"].unique(), tables.securities["symbol"]]).implode()
    # A vendor may file a renamed security's whole history under its new ticker.
    renamed = (pl.col("type") == "symbol_change") & pl.col("other_symbol").is_in(known)
    unknown = tables.actions.filter(~pl.col("symbol").is_in(known) & ~renamed)
    message = pl.format("a {} is listed for an unknown symbol, which has no prices", "type")
    return findings(unknown.rename({"ex_date": "date"}), "unknown_symbol", pl.lit(0.0), message)


def repeated_actions(actions: pl.DataFrame) -> pl.DataFrame:
    terms = pl.when(pl.col("type").str.ends_with("dividend")).then("amount").otherwise("ratio")
    repeats = (
        actions.select("symbol", "type", "other_symbol", date="ex_date", terms=terms)
        .sort("date")
        .with_columns(
            pl.col("date", "terms")
            .shift()
            .over("symbol", "type", "other_symbol")
            .name.prefix("earlier_")
        )
        .filter(
            (pl.col("date") - pl.col("earlier_date")).dt.total_days() <= REPEAT_WITHIN_DAYS,
            (pl.col("terms") / pl.col("earlier_terms") - 1).abs() < SAME_TERMS_WITHIN,
        )
    )
    size = (
        pl.when(pl.col("type") == "split")
        .then((pl.col("terms") - 1).abs())
        .otherwise(_USUAL_PAYOUT)
    )
    message = pl.format("the same {} is also listed on {}, and both apply", "type", "earlier_date")
    return findings(repeats, "repeated_action", size, message)
