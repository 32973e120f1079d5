"""A backup in which release 1ab170d published results that today's rules change.

With that release's packages on PYTHONPATH, this wrote it:

    python -m tests.end_to_end.releases.corrected_rules.writer

- OFIN counts the shares of KID twice from its spin-off on 7 March. It is left open on the 11th,
  when the same happens to CUB. A price was restated, on the last input version.
- CAPPED starts at weights that meet its cap, and are not the nearest that do.
- EURO holds a last sale of 10 euros, at $3 each, as $10 once the quote is in dollars, on the 8th.
- PLAIN is touched by no corrected rule.
"""

import lzma
import tempfile
from pathlib import Path

from tests.end_to_end.releases.stack.driver import Stack

BACKUP = Path(__file__).parent / "1ab170d.db.xz"
DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
LEFT_OPEN = "2024-03-11"

_CLOSES = {
    "PAR": [100, 100, 100, 80, 80],
    "KID": [None, 20, 20, 20, 30],
    "OTH": [100, 101, 100, 100, 100],
    "CUB": [10, 10, 10, 10, 10],
    "AA": [10, 10, 10, 10, 10],
    "BB": [10, 10, 10, 10, 10],
    "CC": [10, 10, 10, 10, 10],
    "DD": [10, 10, 11, 11, 11],
    "EU": [10, 10, 10, None, None],
    "US": [10, 10, 10, 10, 10],
}
_FILES = {
    "data/securities.csv": """date,symbol,exchange,type,icb,desk,sector,country,currency
,PAR,XNAS,common,8775,,,,
,KID,XNAS,common,8775,,,,
,OTH,XNAS,common,8775,,,,
,CUB,XNAS,common,8775,,,,
,AA,XNYS,common,,capped,Tech,US,
,BB,XNYS,common,,capped,Tech,GB,
,CC,XNYS,common,,capped,Oil,US,
,DD,XNYS,common,,capped,Oil,FR,
,EU,XNYS,common,,euro,,,EUR
2024-03-08,EU,,,,,,,USD
,US,XNYS,common,,euro,,,
""",
    "data/actions.csv": """ex_date,symbol,type,ratio,other_symbol
2024-03-07,PAR,spin_off,1,KID
2024-03-11,OTH,spin_off,1,CUB
""",
    "data/fx.csv": "date,currency,usd_per_unit\n2024-03-01,EUR,3\n",
    "data/shares.csv": "date,symbol,shares\n"
    + "".join(f"2024-03-01,{s},{4000 if s == 'AA' else 1000}\n" for s in _CLOSES),
    "data/prices.csv": "date,symbol,close\n"
    + "".join(
        f"{day},{symbol},{close}\n"
        for symbol, closes in _CLOSES.items()
        for day, close in zip(DAYS, closes, strict=True)
        if close
    ),
    "capped.toml": """family = "CAPPED"
screens.desk = { column = "desk", one_of = ["capped"] }
sectors.tech = { where = { sector = ["Tech"] }, weight = 0.5 }
sectors.oil = { where = { sector = ["Oil"] }, weight = 0.5 }
weighting.caps = [{ max = 0.5, group = "country" }]
""",
    "euro.toml": 'family = "EURO"\nscreens.desk = { column = "desk", one_of = ["euro"] }\n',
    "plain.toml": 'family = "PLAIN"\nscreens.desk = { column = "desk", one_of = ["capped"] }\n',
}


def write():
    with tempfile.TemporaryDirectory() as scratch:
        stack = Stack(Path(scratch))
        (stack.folder / "data").mkdir()
        for name, text in _FILES.items():
            (stack.folder / name).write_text(text)
        with stack.up(f"{LEFT_OPEN} 09:00"):
            stack.run("load", "data")
            for book in ("capped", "euro", "plain"):
                stack.run("rulebooks", "add", f"{book}.toml")
            for index in ("OFIN", "CAPPED", "EURO", "PLAIN"):
                stack.run("onboard", index, "--from", DAYS[0], "--to", DAYS[-1])
            reason = ("--reason", "Bad print")
            stack.run("correct", "price", "OTH", "--date", DAYS[1], "--close", 100, *reason)
            run = stack.json("restate", "OFIN", *reason)
            stack.run("runs", "approve", run["id"], "--reason", "Checked", user="approver")
            stack.run("open", "OFIN")
            stack.run("verify")
            stack.run("backup", "backup.db")
        BACKUP.write_bytes(lzma.compress((stack.folder / "backup.db").read_bytes()))


if __name__ == "__main__":
    write()
