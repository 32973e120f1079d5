"""The known layouts. The first that fits a file is used."""

from indexloom.inputs.vendors.vendor import Vendor

_ONLY_THE_CLOSE = "Its volumes, and any column of dividends, may be adjusted for later splits."

VENDORS = (
    Vendor("Alpha Vantage daily adjusted", "history", "dividend amount, split coefficient"),
    Vendor("Tiingo daily", "history", "div cash, split factor"),
    Vendor("Quandl end of day", "history", "ex-dividend, split ratio"),
    Vendor(
        "yfinance history with actions",
        "history",
        "close, dividends, stock splits",
        adjusted_for="splits and dividends",
    ),
    Vendor(
        "CRSP stock file",
        "history",
        "permno, prc",
        {
            "id": "permno",
            "removal": "dlstcd",
            "removal_return": "dlret",
            "symbol": "ticker, tsymbol",
            "share_class": "shrcls",
            "name": "comnam",
            "close": "prc",
            "shares": "shrout",
            "dividend": "divamt",
            "new_shares": "facpr",
            "split_product": "cfacshr, cfacpr",
            "event": "distcd",
        },
        units={"shares": 1000},
        signed_close=True,
        per_old_share=True,
        codes={"dividend": r"^1", "split": r"^5"},
        removals={"merger": r"^[23]", "bankruptcy": r"^574", "delisting": r"^[4-9]"},
    ),
    Vendor(
        "CRSP daily file (CIZ)",
        "history",
        "permno, dlycaldt",
        {
            "id": "permno",
            "date": "dlycaldt",
            "share_class": "share class",
            "name": "security nm, issuer nm",
            "close": "dlyprc, dlyclose",
            "volume": "dlyvol",
            "shares": "shrout",
            "dividend": "dlyorddivamt",
            "split_product": "dlycumfacshr, dlycumfacpr",
        },
        units={"shares": 1000},
        signed_close=True,
        per_old_share=True,
    ),
    Vendor(
        "CRSP monthly file (CIZ)",
        "history",
        "permno, mthcaldt",
        {
            "id": "permno",
            "date": "mthcaldt",
            "close": "mthprc",
            "volume": "mthvol",
            "shares": "shrout",
        },
        units={"shares": 1000},
        signed_close=True,
    ),
    Vendor(
        "Compustat security daily",
        "history",
        "datadate, prccd",
        {
            "name": "conm",
            "close": "prccd",
            "volume": "cshtrd",
            "shares": "cshoc",
            "dividend": "divd, div",
            "split_product": "ajexdi",
        },
    ),
    Vendor(
        "FactSet prices",
        "history",
        "p date, p price",
        {"date": "p date", "symbol": "ticker, fsym id", "close": "p price", "volume": "p volume"},
        "unknown",
    ),
    Vendor(
        "NSE bhavcopy",
        "history",
        "traddt, clspric",
        {"date": "traddt", "symbol": "tckrsymb", "close": "clspric", "volume": "ttltradgvol"},
    ),
    Vendor("MetaStock text", "history", "dtyyyymmdd, close", {"date": "dtyyyymmdd"}, "unknown"),
    Vendor("Polygon flat file", "history", "ticker, window start, close", {"date": "window start"}),
    Vendor(
        "Polygon aggregates",
        "history",
        "t, c, vw",
        {"date": "t", "close": "c", "volume": "v"},
        cased={"T": "ticker"},
        adjusted_for="unknown",
    ),
    Vendor(
        "Databento bars",
        "history",
        "ts event, close",
        {"date": "ts event"},
        fixed_point=9,
        caveat="A bar ends on its feed's last trade, which need not be the official close.",
    ),
    Vendor("Sharadar prices", "history", "closeunadj", caveat=_ONLY_THE_CLOSE),
    Vendor("Norgate history", "history", "close, unadjusted close", caveat=_ONLY_THE_CLOSE),
    Vendor("Bloomberg history", "history", "px last", adjusted_for="splits"),
    Vendor("Refinitiv history", "history", "price close", {"close": "price close"}, "splits"),
    Vendor(
        "Refinitiv history",
        "history",
        "trdprc_1",
        {"close": "trdprc_1", "volume": "acvol_uns"},
        "splits",
    ),
    Vendor("Stooq history", "history", "ticker, per, close", adjusted_for="splits and dividends"),
    Vendor("Investing.com history", "history", "date, price, vol., change %", {}, "splits"),
    Vendor("Nasdaq.com historical quotes", "history", "date, close/last", adjusted_for="splits"),
    Vendor("Yahoo Finance download", "history", "close, adj close", adjusted_for="splits"),
    Vendor(
        "Polygon dividends",
        "events",
        "ticker, ex dividend date, cash amount",
        {"ex_date": "ex dividend date", "event": "dividend type"},
        codes={"dividend": r"^CD$", "special_dividend": r"^SC$"},
    ),
    Vendor(
        "Polygon splits",
        "events",
        "ticker, split from, split to",
        {"ex_date": "execution date", "old_shares": "split from", "ratio": "split to"},
    ),
    Vendor("Nasdaq screener", "screener", "last sale, net change, market cap"),
    Vendor("Nasdaq company list", "screener", "symbol, last sale, market cap"),
    Vendor(
        "Nasdaq Trader directory of other listings", "directory", "act symbol, exchange, test issue"
    ),
    Vendor(
        "Nasdaq Trader directory",
        "directory",
        "symbol, market category, test issue",
        exchange="XNAS",
    ),
    Vendor("Invesco fund holdings", "holdings", "holding ticker, shares/par value"),
    Vendor("Invesco fund holdings", "holdings", "ticker, share/par, % tna"),
    Vendor("SPDR fund holdings", "holdings", "ticker, identifier, weight, shares held"),
    Vendor("iShares fund holdings", "holdings", "ticker, asset class, notional value"),
    Vendor("Vanguard fund holdings", "holdings", "ticker, holdings, % of funds"),
    Vendor("fund holdings", "holdings", "ticker, weight"),
)

# Its `headings` begin a row of fields and a row of tickers, in either order.
YFINANCE_DOWNLOAD = Vendor(
    "yfinance download", "history", "price, ticker", adjusted_for="splits and dividends"
)

# The same two rows without their labels, and a column of closes for each symbol.
TWO_LEVELS = Vendor("prices by field and symbol", "history", "", adjusted_for="unknown")
WIDE = Vendor("prices by symbol", "history", "", adjusted_for="unknown", wide=True)
BARE_LIST = Vendor("list of names", "names", "symbol")

# For anyone else's file. Here `headings` names columns, under any heading that they go by.
GENERAL = (
    Vendor("price history", "history", "date, close", adjusted_for="unknown"),
    Vendor("fund holdings", "holdings", "symbol, weight"),
    Vendor("fund holdings", "holdings", "symbol, index_shares, asset_class"),
    Vendor("list of names", "names", "symbol, name"),
)
