"""New rules from a date. The amended book carries the texts that it supersedes.

Days before the date are thus read from the very text that they were computed by, whatever the new
one says, and the one file still gives the whole history in a backtest.
"""

import json
import re
import tomllib
from datetime import date

from indexloom.errors import NotFoundError, RuleBookError
from indexloom.rulebook.book import RuleBook
from indexloom.rulebook.changes import rule_changes
from indexloom.rulebook.parsing import parse_rulebook

_BEGIN = "# Superseded rules, each in force before its `until`. Amendments write these lines."
_END = "# End of the superseded rules."
_SUPERSEDED = re.compile(rf"\r?\n^{re.escape(_BEGIN)}\r?$.*?^{re.escape(_END)}\r?$\n?", re.S | re.M)


def own_text(text: str) -> str:
    """A book's latest rules alone."""
    return _SUPERSEDED.sub("", text)


def amended(stored: RuleBook, text: str, day: date) -> RuleBook:
    """The stored rules before `day`, and those of `text` from then on."""
    new = parse_rulebook(text)
    if new.family != stored.family:
        raise RuleBookError(f"the file is of the family {new.family}, not {stored.family}")
    if _agree_before(stored, new, day):
        return new  # its own editions say all
    text = own_text(text)
    if _superseded(text):
        raise RuleBookError("superseded: leave it out, since the stored book says what came before")
    parts = [*_superseded(stored.text), (date.max, own_text(stored.text))]
    kept = [(until, earlier) for until, earlier in parts if until < day]
    kept.append((day, parts[len(kept)][1]))
    tables = (f"[[superseded]]\nuntil = {until}\ntext = {_quoted(each)}" for until, each in kept)
    return parse_rulebook("\n".join([text, _BEGIN, *tables, _END, ""]))


def _agree_before(stored: RuleBook, new: RuleBook, day: date) -> bool:
    """Also for an index that is pinned to an edition."""
    own = parse_rulebook(own_text(stored.text))
    try:
        return all(
            (change.first_day or date.min) >= day
            for name in ("", *(edition.name for edition in own.indexes[0].editions))
            for change in rule_changes(stored.with_edition(name), new.with_edition(name))
        )
    except NotFoundError:
        return False


def _superseded(text: str) -> list[tuple[date, str]]:
    tables = tomllib.loads(text.removeprefix("\ufeff")).get("superseded", [])
    return [(table["until"], table["text"]) for table in tables]


def _quoted(text: str) -> str:
    """A TOML string with the lines of the text. JSON's escapes are TOML's too."""
    lines = (json.dumps(line, ensure_ascii=False)[1:-1] for line in text.split("\n"))
    return '"""\n' + "\n".join(lines) + '"""'
