"""Why each security is in or out: verdicts kept as arrays, and put in words only when read."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexloom.arrays import Floats, Texts

PASS, FAIL, UNKNOWN, IN, OUT = range(5)
Outcomes = NDArray[np.int8]

_OUTCOMES = ("pass", "fail", "unknown", "in", "out")
_VERBS = ("passes", "out", "unknown", "in", "out")

SCHEMA = {
    "date": pl.Date(),
    **dict.fromkeys(
        ("index", "symbol", "rule", "value", "limit", "outcome", "reason"), pl.String()
    ),
}


def in_words(number: float) -> str:
    """1,500,000 or 0.0725: enough digits to see which side of a limit a value is on."""
    if number == np.inf:
        return "beyond the data"
    return f"{number:,.0f}" if abs(number) >= 100_000 else f"{number:,.6g}"


def as_cell(number: float) -> str | None:
    return None if number != number else repr(number).removesuffix(".0")


@dataclass(frozen=True, eq=False)
class Verdicts:
    """One rule's outcome for many securities."""

    day: date
    index: str
    rule: str
    symbols: Texts
    outcomes: Outcomes
    values: Floats | Texts
    """NaN or empty where unknown."""
    subject: str = ""
    """What the values are, such as `market_cap`."""
    limit: float | str = ""
    phrase: str = "{subject} {value}, limit {limit}"
    notes: Texts | None = None

    def only(self, symbols: Texts) -> "Verdicts":
        rows = np.isin(self.symbols, symbols)
        return replace(
            self,
            symbols=self.symbols[rows],
            outcomes=self.outcomes[rows],
            values=self.values[rows],
            notes=None if self.notes is None else self.notes[rows],
        )

    def frame(self) -> pl.DataFrame:
        values, symbols = self.values.tolist(), self.symbols.tolist()
        if self.values.dtype.kind == "f":
            cells = [as_cell(value) for value in values]
            values = [in_words(value) if value == value else "" for value in values]
        else:
            cells = [value or None for value in values]
        if isinstance(self.limit, str):
            limit_cell, limit = self.limit or None, self.limit
        else:
            limit_cell, limit = as_cell(float(self.limit)), in_words(self.limit)
        notes = [""] * len(values) if self.notes is None else self.notes.tolist()
        outcomes, say = self.outcomes.tolist(), self.phrase.format
        reasons = [
            f"{symbol} {_VERBS[outcome]}: "
            + (
                say(subject=self.subject, value=value, limit=limit, note=note)
                if value
                else f"{self.subject} is not given"
            )
            for symbol, outcome, value, note in zip(symbols, outcomes, values, notes, strict=True)
        ]
        columns = {
            "symbol": symbols,
            "value": cells,
            "outcome": [_OUTCOMES[outcome] for outcome in outcomes],
            "reason": reasons,
        }
        constants = {"date": self.day, "index": self.index, "rule": self.rule, "limit": limit_cell}
        frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        filled = frame.with_columns(pl.lit(v, SCHEMA[k]).alias(k) for k, v in constants.items())
        return filled.select(list(SCHEMA))


def membership(day: date, index: str, symbols: Texts, outcome: int, why: Texts | str) -> Verdicts:
    """The last word on each security: in or out, and for which reason."""
    reasons = np.full(len(symbols), why) if isinstance(why, str) else why
    outcomes = np.full(len(symbols), outcome, dtype=np.int8)
    return Verdicts(day, index, "membership", symbols, outcomes, reasons, phrase="{value}")


class Decisions:
    def __init__(self, parts: Iterable[Verdicts | pl.DataFrame] = ()) -> None:
        self.parts = tuple(parts)

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "Decisions":
        return cls([frame] if frame.height else [])

    @property
    def verdicts(self) -> list[Verdicts]:
        return [part for part in self.parts if isinstance(part, Verdicts)]

    def __bool__(self) -> bool:
        return any(len(p.symbols if isinstance(p, Verdicts) else p) for p in self.parts)

    def frame(self) -> pl.DataFrame:
        frames = [part.frame() if isinstance(part, Verdicts) else part for part in self.parts]
        return pl.concat(frames, rechunk=True) if frames else pl.DataFrame(schema=SCHEMA)
