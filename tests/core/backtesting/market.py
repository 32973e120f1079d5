"""Three securities over a quarter's end, small enough to work out by hand.

AAA and BBB are the two largest at the start. CCC overtakes BBB by the review, which takes effect
after the close of 2024-03-28.
"""

from datetime import date

import polars as pl

DAYS = [date(2024, 3, 26), date(2024, 3, 27), date(2024, 3, 28), date(2024, 4, 1)]
CLOSES = {
    "AAA": [30.0, 33.0, 27.0, 30.0],
    "BBB": [20.0, 20.0, 18.0, 19.0],
    "CCC": [17.0, 19.0, 23.0, 25.0],
}

RULE_BOOK = """
family = "TWO"
name = "Top two"
base_value = 100
indexes = [{ symbol = "TWO", total_return = "TWOT" }]
selection.count = 2
weighting.caps = [{ max = 0.7 }]
review = { months = [3], after_close = "last session" }
"""

# Every security has 1,000 shares, so the level follows the sum of the members' prices.
LEVELS = [100.0, 100 * 53 / 50, 100 * 45 / 50, 90 * 55 / 50]


def frames():
    rows = [
        (day, s, close)
        for s, closes in CLOSES.items()
        for day, close in zip(DAYS, closes, strict=True)
    ]
    return {
        "prices": pl.DataFrame(rows, ["date", "symbol", "close"], orient="row"),
        "shares": pl.DataFrame({"date": DAYS[0], "symbol": list(CLOSES), "shares": 1000.0}),
        "actions": pl.DataFrame(
            {"ex_date": [DAYS[1]], "symbol": "BBB", "type": "dividend", "amount": 0.5}
        ),
    }


def write(folder, tables=None, rule_book=RULE_BOOK):
    """The paths of the rule book and of the data folder."""
    (folder / "data").mkdir()
    for name, frame in (tables or frames()).items():
        frame.write_csv(folder / "data" / f"{name}.csv")
    (folder / "two.toml").write_text(rule_book)
    return folder / "two.toml", folder / "data"
