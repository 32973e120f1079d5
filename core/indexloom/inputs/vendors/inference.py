"""Dividends and splits, read from the steps in an adjusted close."""

from dataclasses import dataclass
from fractions import Fraction

import polars as pl

from indexloom.arrays import Floats
from indexloom.inputs.problems import ORIGIN
from indexloom.inputs.vendors.steps import Step, find_steps

# From this ratio up, or down from its reciprocal, a round step is taken for a split.
_CLEAR_SPLIT = 1.19
# From this ratio up, a step a little above a round one is a split with a dividend.
_BIG_SPLIT = 1.5
# The largest yields: beside a split, without a warning, and at all.
_YIELD_WITH_SPLIT, _USUAL_YIELD, _MOST_YIELD = 0.03, 0.05, 0.15
# A stock dividend below the first is never supposed. From the second, it is likelier than cash.
_LEAST_STOCK, _LIKELY_STOCK = 1.0105, 1.045
_SHARP = 0.001
_SHOWS = 1e-4  # of the price
# A smaller fall of the scale is the vendor's slip. A smaller yield is not worth a warning.
_SLIP, _NEGLIGIBLE = 0.01, 5e-4


@dataclass(frozen=True)
class _Reading:
    """What a step is taken for. `doubt` is a warning, or else why it cannot be `settled`."""

    split: float = 1.0
    cash: bool = False
    doubt: str = ""
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Inferred:
    trades: pl.DataFrame
    """With a `dividend` per new share, and a `split`."""
    jumps: bool
    """Whether any close jumps at a split, which shows that the closes are unadjusted."""
    warnings: list[str]
    unsettled: pl.DataFrame
    """The rows whose step fits nothing, each with its `fault`."""


def infer_actions(trades: pl.DataFrame, known: pl.DataFrame) -> Inferred:
    """On a day that has `known` actions (symbol, ex_date), only a plain split is added."""
    listed = set(known["symbol", "ex_date"].iter_rows())
    both = pl.col("close", "adjusted_close")
    usable = trades.with_row_index("row").filter(pl.all_horizontal(both.is_finite() & (both > 0)))
    events: list[tuple[int, float, float, str | None]] = []
    warnings: list[str] = []
    jumps = False
    for (symbol,), own in usable.group_by("symbol", maintain_order=True):
        closes, days = own["close"].to_numpy(), own["date"]
        steps, caveat = _telling_steps(closes, own["adjusted_close"].to_numpy())
        warnings += [f"{symbol}: {caveat}."] * bool(caveat)
        readings = {
            step: _read(step, *closes[step.row - 1 : step.row + 1].tolist()) for step in steps
        }
        paid = {s: r.split for s, r in readings.items() if r.cash}
        amounts, rivals = _amounts(paid, closes)
        if rivals := {s: x for s, x in rivals.items() if (symbol, days[s.row]) not in listed}:
            worst = max(rivals, key=lambda step: abs(rivals[step] - amounts[step]))
            warnings.append(
                f"{symbol}: Adj Close does not show its vendor's convention, and Yahoo's was "
                f"assumed. By the other, the dividend of {days[worst.row]} is "
                f"{rivals[worst]:.4g} and not {amounts[worst]:.4g}."
            )
        for step, reading in readings.items():
            day, split, doubt = days[step.row], reading.split, reading.doubt
            jumps |= max(split, 1 / split) >= _CLEAR_SPLIT
            if (symbol, day) in listed and (doubt or reading.cash):
                continue
            if step.unsure_rows and not doubt:
                doubt = (
                    f"rounding blurs the ex-date, which may be {days[step.row - step.unsure_rows]}"
                )
            warnings += [f"{symbol} {day}: {doubt}."] * (bool(doubt) and reading.settled)
            fault = None if reading.settled else doubt
            events.append((own["row"][step.row], amounts.get(step, 0) / split, split, fault))
    schema = {"row": pl.UInt32, "dividend": pl.Float64, "split": pl.Float64, "fault": pl.String}
    joined = (
        trades.drop("dividend", "split")
        .with_row_index("row")
        .join(pl.DataFrame(events, schema, orient="row"), "row", "left", maintain_order="left")
        .with_columns(pl.col("dividend").fill_null(0), pl.col("split").fill_null(1))
    )
    unsettled = joined.drop_nulls("fault").select(*ORIGIN, "symbol", "date", "fault")
    return Inferred(joined.drop("row", "fault"), jumps, warnings, unsettled)


def _telling_steps(closes: Floats, adjusted: Floats) -> tuple[list[Step], str]:
    """The steps that can be actions, and what they may miss."""
    steps, least_yield = find_steps(closes, adjusted)
    if sum(1 - _SLIP < step.size < 1 for step in steps) > max(1, len(steps) // 4):
        return [step for step in steps if abs(step.size - 1) > _USUAL_YIELD], (
            "Adj Close wanders against the close, so no ordinary dividends were read from it. "
            "Add them to actions.csv"
        )
    coarse = (
        f"Adj Close is rounded so coarsely that a dividend under about {2 * least_yield:.2%} of "
        "the price may be missed, and others are approximate"
    )
    return steps, coarse if least_yield > _NEGLIGIBLE else ""


def _read(step: Step, before: float, after: float) -> _Reading:
    size, paid = step.size, 1 - 1 / step.size

    def pays_whole_cents(split: float) -> bool:
        return any(decimals <= 2 for _, decimals in _cash(step, split, before, after))

    ratio = _split_ratio(size)
    if max(ratio, 1 / ratio) >= _CLEAR_SPLIT and step.allows(ratio):
        payout = round(paid * before)
        if 1 < ratio < _BIG_SPLIT and payout < before and step.allows(before / (before - payout)):
            doubt = f"took a split of {ratio:.6g}, but a payout of {payout} fits too"
            return _Reading(ratio, doubt=doubt)
        return _Reading(ratio)
    if 1 - _SLIP < size < 1:
        return _Reading(doubt=f"ignored a fall of {1 - size:.3%} in Adj Close, which is no action")
    if 0 < paid <= _MOST_YIELD:
        return _cash_or_stock(step, before, whole_cents=pays_whole_cents(1))

    whole = float(int(size) if size > 2 else _BIG_SPLIT if size > 1 else 1 / (int(1 / size) + 1))
    if 0 < 1 - whole / size <= _YIELD_WITH_SPLIT and whole > 1 / 20 and pays_whole_cents(whole):
        doubt = f"took the step in Adj Close for a split of {whole:.6g} with a dividend"
        return _Reading(whole, cash=True, doubt=doubt)
    fault = (
        f"steps by {size:.6g} against the close, which is no plain split or dividend: it may be "
        "a spin-off, a rights issue, a special dividend, or a split with a payout"
    )
    return _Reading(doubt=fault, settled=False)


def _cash_or_stock(step: Step, before: float, *, whole_cents: bool) -> _Reading:
    """The two give one total return, and differ in whether the price index falls."""
    paid, width = 1 - 1 / step.size, step.most - step.least
    # A round ratio says something only if the step is too sharp to hit one by chance.
    stock = round(step.size, 3 if width < _SHARP / 20 else 2)
    # A close in fractions of a cent has been adjusted for stock dividends already.
    if stock > _LEAST_STOCK and step.allows(stock) and before == round(before, 2):
        shares, cash = f"a stock dividend of {stock - 1:.1%}", f"{paid * before:.2f} in cash"
        is_usual = width < _SHARP and stock == round(stock, 2)
        if is_usual and (stock >= _LIKELY_STOCK or not whole_cents):
            return _Reading(stock, doubt=f"took {shares}, but about {cash} fits too")
        return _Reading(cash=True, doubt=f"took {cash}, but {shares} or a spin-off fits too")
    doubt = (
        f"took a payout of {paid:.1%} for an ordinary dividend. It may be a special dividend, "
        "a spin-off, a rights issue or a stock dividend"
    )
    return _Reading(cash=True, doubt=doubt if round(paid, 3) > _USUAL_YIELD else "")


def _split_ratio(size: float) -> float:
    """The nearest ratio of small whole numbers, such as 6 for 5, 5 for 2 or 1 for 10."""
    larger = Fraction(max(size, 1 / size))
    ratio = larger.limit_denominator(5 if larger < 2 else 2)
    return float(ratio if size > 1 else 1 / ratio)


def _cash(step: Step, split: float, before: float, after: float) -> list[tuple[float, int]]:
    """The dividend per old share and its decimals, by each of two conventions.

    Yahoo divides a dividend by the close before it, and others reinvest it at the close after.
    """
    return [
        _roundest(before * (1 - split / step.least), before * (1 - split / step.most)),
        _roundest(after * (step.least - split), after * (step.most - split)),
    ]


def _amounts(
    splits: dict[Step, float], closes: Floats
) -> tuple[dict[Step, float], dict[Step, float]]:
    """One security's dividends, by Yahoo's convention unless the other gives rounder ones.

    If neither is rounder, also the other's amounts that would show in a level.
    """
    both = {s: _cash(s, split, closes[s.row - 1], closes[s.row]) for s, split in splits.items()}
    saved = sum(yahoo[1] - other[1] for yahoo, other in both.values())
    by_chance = max(1.5, len(both) ** 0.5)
    rivals = {
        step: other
        for step, ((yahoo, decimals), (other, _)) in both.items()
        if abs(saved) <= by_chance
        and (saved >= 0 or decimals > 2)
        and abs(other - yahoo) > _SHOWS * closes[step.row - 1]
    }
    return {step: ways[saved > by_chance][0] for step, ways in both.items()}, rivals


def _roundest(least: float, most: float) -> tuple[float, int]:
    """The middle of a range, to the fewest decimals (two or more) that stay in it, and those."""
    middle = float(least + most) / 2
    fits = (n for n in range(2, 10) if least <= round(middle, n) <= most and round(middle, n))
    decimals = next(fits, 10)
    return round(middle, decimals), decimals
