"""The made-up market of every stored stack, and its index worked out by plain arithmetic.

Released stacks hold this data, so it may grow at the end and must not change.
"""

from itertools import pairwise

INDEX, TOTAL_RETURN = "LOOM", "LOOMT"
RULE_BOOK = """\
family = "LOOM"
name = "Three Largest"
base_value = 1000
indexes = [{ symbol = "LOOM", total_return = "LOOMT" }]
selection = { rank_by = "market_cap", count = 3 }
weighting.by = "market_cap"

[review]
months = [3]
after_close = "third friday"
reference = { offset = -2 }
"""

SHARES = {"ACME": 9e6, "BOLT": 2e6, "CORE": 3e6, "DYNA": 1e6, "EVER": 4e6}
CLOSES = {
    day: dict(zip(SHARES, closes, strict=True))
    for day, closes in {
        "2024-03-06": (50.00, 40.00, 25.00, 70.00, 17.00),
        "2024-03-07": (51.20, 39.50, 25.40, 72.10, 17.60),
        "2024-03-08": (50.70, 38.90, 24.10, 74.30, 18.20),
        "2024-03-11": (51.90, 38.20, 23.00, 77.00, 18.90),
        "2024-03-12": (52.40, 37.60, 22.70, 79.80, 19.50),
        "2024-03-13": (52.10, 37.10, 22.90, 82.50, 20.10),
        "2024-03-14": (53.30, 36.40, 23.30, 84.00, 20.40),
        "2024-03-15": (52.80, 36.90, 23.10, 42.60, 20.20),
        "2024-03-18": (54.10, 35.20, 22.50, 44.90, 21.30),
        "2024-03-19": (53.60, 35.80, 22.80, 43.70, 19.80),
    }.items()
}
DAYS = list(CLOSES)
DIVIDENDS = {("2024-03-08", "ACME"): 0.45, ("2024-03-18", "DYNA"): 0.30}
# As first loaded. The restatement that mends it is the run left held.
BAD_DIVIDENDS = DIVIDENDS | {("2024-03-08", "ACME"): 0.54}
# Between the review's announcement and its effect, so it must adjust the stored pro-forma.
SPLITS = {("2024-03-15", "DYNA"): 2}
# By override. The second is entered under the release, and takes effect after the upgrade.
REMOVALS = {"2024-03-11": "CORE", "2024-03-19": "EVER"}

LAUNCHED, ANNOUNCED, LEFT_OPEN, EFFECTIVE = "2024-03-06", "2024-03-13", "2024-03-14", "2024-03-18"
TRADES = {"ACME": 52.65, "BOLT": 36.75}


def shares(symbol, day):
    count = SHARES[symbol]
    for (ex_date, split), ratio in SPLITS.items():
        if split == symbol and ex_date <= day:
            count *= ratio
    return count


def market_value(symbols, day, prices=None):
    return sum(shares(symbol, day) * (prices or CLOSES[day])[symbol] for symbol in symbols)


def members(day):
    chosen_on = ANNOUNCED if day >= EFFECTIVE else LAUNCHED
    eligible = set(SHARES) - _removed_by(chosen_on)
    ranked = sorted(eligible, key=lambda symbol: -market_value([symbol], chosen_on))
    return set(ranked[:3]) - _removed_by(day)


def levels(dividends):
    """Each close with these dividends reinvested, chained from daily returns, with no divisor."""
    found = {LAUNCHED: 1000.0}
    for before, day in pairwise(DAYS):
        held = members(day)
        value = market_value(held, day)
        value += sum(shares(each, day) * dividends.get((day, each), 0) for each in held)
        found[day] = found[before] * value / market_value(held, before)
    return found


def live_level(trades):
    """The price index at these last sales, in the session that the release left open."""
    held = members(LEFT_OPEN)
    change = market_value(held, LEFT_OPEN, trades) / market_value(held, ANNOUNCED)
    return levels({})[ANNOUNCED] * change


def write_data(folder, days, closes=CLOSES, dividends=DIVIDENDS):
    """A data folder with the rows of these days."""
    tables = {
        "prices": [("date", "symbol", "close")]
        + [(day, *close) for day in closes for close in closes[day].items()],
        "shares": [("date", "symbol", "shares")] + [(LAUNCHED, *row) for row in SHARES.items()],
        "actions": [("ex_date", "symbol", "type", "amount", "ratio")]
        + [(*key, "dividend", amount, "") for key, amount in dividends.items()]
        + [(*key, "split", "", ratio) for key, ratio in SPLITS.items()],
    }
    folder.mkdir()
    for name, (header, *rows) in tables.items():
        if rows := [row for row in rows if row[0] in days]:
            lines = (",".join(map(str, row)) + "\n" for row in (header, *rows))
            (folder / f"{name}.csv").write_text("".join(lines))


def _removed_by(day):
    return {symbol for first, symbol in REMOVALS.items() if first <= day}
