"""For each shipped family, a small market in which every rule is met and nothing happens."""

from tests.support.markets import Scenario, day

HOMEBUILDERS = [f"H{number:02}" for number in range(1, 21)]
PROPERTY_SECTORS = ("residential", "office", "hospitality", "healthcare", "retail")
ETFS = {
    "international_equity": ("DWX", "EDIV", "SDIV", "IDV"),
    "municipal_bonds": ("HYD", "HYMB", "PZA"),
    "high_yield_bonds": ("HYG",),
    "emerging_market_bonds": ("PCY",),
    "preferred_stock": ("PFF", "PGX", "PGF", "PSK"),
}
INCOME_STOCKS = {
    "BDC": "bdc",
    "MLP": "energy_mlp",
    "MREIT": "mortgage_reit",
    "REIT": "reit",
    "EQ": None,
}


def housing(start, last, caps=(1000,) * 20):
    """HGX members H01, H02... at $10, with these market caps in millions, and a year's history."""
    first = f"{day(start).year - 1}-01-01"
    facts = {"exchange": "XNYS", "type": "common", "icb": "40202010"}
    market = Scenario(first, last, start=start, book="HGX", **facts)
    market.members = [f"H{number:02}" for number in range(1, len(caps) + 1)]
    for symbol, cap in zip(market.members, caps, strict=True):
        market.stock(symbol, 10, cap * 1e6 / 10)
    return market


def finance(start="2024-04-01", last="2024-04-05"):
    """OFIN members A, 100 shares at $10, and B, 200 at $20. At 1,000 the divisor is 5."""
    market = Scenario(start, last, book="OFIN", exchange="XNAS", type="common", icb="8777")
    return market.stock("A", 10, 100).stock("B", 20, 200)


def reit(market, symbol, sector="office", cap=400, debt=0, since=None, **facts):
    """A REIT at $10, with its market cap and debt in millions."""
    market.stock(symbol, 10, cap * 1e6 / 10, since=since, reit_sector=sector, **facts)
    return market.fundamentals(symbol, since, total_debt=debt * 1e6, cash=0)


def property_trusts(start="2024-04-01", last="2024-04-05"):
    """One REIT of $400 million in each ETRE sector: RES, OFF, HOS, HEA and RET."""
    market = Scenario(start, last, book="NQETRE", exchange="XNYS", type="common", category="reit")
    for sector in PROPERTY_SECTORS:
        reit(market, sector[:3].upper(), sector)
    return market


def payer(market, symbol, category=None, *, pays=0.5, cap=4000, **facts):
    """A security at $10, of `cap` millions, that paid `pays` a share on 2023-12-15."""
    market.stock(symbol, 10, cap * 1e6 / 10, category=category, **facts)
    return market.action(symbol, "2023-12-15", "dividend", amount=pays)


def income(start="2024-04-01", last="2024-04-05"):
    """NYDVHI with its thirteen ETFs and one security in each other sector, all at $10."""
    facts = {"exchange": "XNYS", "type": "common", "dividend_frequency": "quarterly"}
    market = Scenario("2023-01-03", last, start=start, book="NYDVHI", **facts)
    for symbol, category in INCOME_STOCKS.items():
        payer(market, symbol, category)
    for symbol in (symbol for symbols in ETFS.values() for symbol in symbols):
        market.stock(symbol, exchange="ARCX", type="etf", dividend_frequency=None)
        market.fundamentals(symbol, aum=1e9)
    return market
