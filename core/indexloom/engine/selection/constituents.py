"""A constituents file in place of a first selection, and perhaps of its weighting."""

from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints
from indexloom.engine.selection.assessment import some_of
from indexloom.engine.selection.universe import resolve
from indexloom.errors import InputError
from indexloom.market import Market


def given_members(market: Market, day: date, constituents: pl.DataFrame) -> Ints:
    """The column of each row."""
    symbols = np.array(constituents["symbol"].to_list(), dtype=np.str_)
    columns = resolve(market, ((symbol, day) for symbol in symbols.tolist()))
    if len(unlisted := symbols[~np.isin(columns, market.listed(day))]):
        raise InputError(
            f"the constituents {some_of(unlisted)} are not listed on {day}: "
            "they have no price by then, or have been removed"
        )
    if len(twice := symbols[np.bincount(columns)[columns] > 1]):
        raise InputError(f"the constituents {some_of(twice)} name one security twice")
    return columns


def given_index_shares(
    market: Market, day: date, members: Ints, constituents: pl.DataFrame | None
) -> Floats | None:
    if constituents is None or "index_shares" not in constituents.columns:
        return None
    given = constituents["index_shares"].cast(pl.Float64)
    if given.null_count() == len(given):
        return None
    if len(lacking := constituents.filter(~(given > 0).fill_null(False))):
        raise InputError(
            f"the constituents {some_of(lacking['symbol'].to_list())} have no positive "
            "index_shares: give them for every row, or for none"
        )
    shares = np.full(len(market.ids), np.nan)
    shares[given_members(market, day, constituents)] = given.to_numpy()
    return shares[members]
