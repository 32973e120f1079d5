"""A field of candidates that rules narrow, one by one, each leaving its verdicts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.engine import measures
from indexloom.engine.decisions import FAIL, IN, OUT, PASS, UNKNOWN, Verdicts, membership
from indexloom.engine.limits import tied
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.results import Notice
from indexloom.engine.selection.screens import Heading, judge
from indexloom.engine.selection.universe import barred, open_sectors
from indexloom.rulebook import Index, Rules
from indexloom.rulebook.blocks.selection import Screen


def some_of(symbols: Texts | list[str], most: int = 5) -> str:
    names = ", ".join(symbols[:most])
    return f"{names} and {len(symbols) - most:,} more" if len(symbols) > most else names


class Assessment:
    def __init__(
        self,
        index: Index,
        rules: Rules,
        view: Viewpoint,
        decided: date,
        columns: Ints,
        sectors: Texts | None = None,
    ) -> None:
        self.index, self.rules, self.view, self.decided = index, rules, view, decided
        self.columns = columns
        self.symbols = view.market.symbols(view.today, columns)
        self.sectors = np.full(len(columns), "") if sectors is None else sectors
        self.is_member = view.is_member(columns)
        self.still_in = np.ones(len(columns), dtype=bool)
        self.verdicts: list[Verdicts] = []
        self._excluded: list[tuple[str, Ints]] = []
        self._failed = np.zeros(len(columns), dtype=bool)
        self._doubts: list[tuple[tuple[str, str], Ints]] = []

    def exclude(self, rows: Ints, why: str, is_certain: bool = True) -> None:
        if len(newly_out := rows[self.still_in[rows]]):
            self._excluded.append((why, newly_out))
            self.still_in[newly_out] = False
        self._failed[rows] |= is_certain

    def record(
        self,
        rule: str,
        rows: Ints,
        passed: Mask,
        values: Floats | Texts,
        phrase: str,
        limit: float | str = "",
        notes: Texts | None = None,
        subject: str = "",
    ) -> None:
        """File the verdicts of a rule that is not a screen."""
        outcomes = np.where(passed, PASS, FAIL).astype(np.int8)
        heading = self.decided, self.index.symbol, rule, self.symbols[rows]
        self.verdicts.append(
            Verdicts(*heading, outcomes, values, subject or rule, limit, phrase, notes)
        )
        self.exclude(rows[~passed], f"fails {rule}")

    def by_sector(self, rows: Ints) -> Iterator[tuple[str, Ints]]:
        for name in self.rules.sectors or ("",):
            yield name, rows[self.sectors[rows] == name] if name else rows

    def admit(self, between_reviews: bool = False, filters: bool = True) -> None:
        """The door into an index: every entry rule but those that count places."""
        market = self.view.market
        self.exclude(
            np.flatnonzero(barred(self.index, market, self.decided, self.columns)),
            "removed by an operator",
        )
        halted = market.halted(self.decided, self.columns) & ~self.is_member
        self.exclude(np.flatnonzero(halted), "halted")
        everyone = np.arange(len(self.columns))
        if self.rules.sectors:
            everyone = self._place(everyone)
        self.screen(self.rules.screens, everyone)
        self._one_per_issuer(between_reviews)
        for name, screen in self.rules.filters.items() if filters else ():
            self.screen({name: screen}, np.flatnonzero(self.still_in))

    def narrow(self, wanted: Mask) -> None:
        """Forget the other securities, and all that was found of them."""
        symbols = self.symbols[wanted]
        self.still_in &= wanted
        self.verdicts = [verdicts.only(symbols) for verdicts in self.verdicts]
        self._excluded = [(why, rows[wanted[rows]]) for why, rows in self._excluded]
        self._doubts = [(words, rows[wanted[rows]]) for words, rows in self._doubts]

    @property
    def undecided(self) -> Mask:
        """Those that fail no rule, and are out for want of an input."""
        return ~self.still_in & ~self._failed

    def _place(self, rows: Ints) -> Ints:
        """Those that have a sector. One that a missing input keeps out of any is unknown."""
        placed: Mask = self.sectors != ""
        blank = np.zeros(len(placed), dtype=bool)
        for lacking, open_for in open_sectors(self.rules, self.view, self.columns):
            if (unknown := open_for & ~placed & ~blank).any():
                self.record_unknown("sector", rows[unknown], lacking)
                blank |= unknown
        values = np.where(placed, self.sectors, "none")
        self.record("sector", rows[~blank], placed[~blank], values[~blank], "sector {value}")
        return rows[placed]

    def screen(self, screens: Mapping[str, Screen], rows: Ints) -> None:
        for name, screen in screens.items():
            bound = rows
            if screen.applies in ("entry", "members"):
                bound = bound[self.is_member[bound] == (screen.applies == "members")]
            if screen.sectors:
                bound = bound[np.isin(self.sectors[bound], screen.sectors)]
            for sector, part in self.by_sector(bound) if screen.is_relative else [("", bound)]:
                if len(part):
                    self._apply(name, screen, part, sector)

    def _apply(self, name: str, screen: Screen, rows: Ints, sector: str) -> None:
        heading = Heading(self.decided, self.index.symbol, name)
        is_late = screen.read_on == "announcement"
        view = replace(self.view, facts_day=self.decided) if is_late else self.view
        verdicts = judge(heading, screen, view, self.columns[rows], self.rules.sectors.get(sector))
        self.verdicts.append(verdicts)
        self.exclude(rows[verdicts.outcomes == FAIL], f"fails {name}")
        if screen.if_unknown == "hold":
            self._hold(verdicts, rows[verdicts.outcomes == UNKNOWN])

    def record_unknown(self, rule: str, rows: Ints, subject: str) -> None:
        outcomes, values = np.full(len(rows), UNKNOWN, np.int8), np.full(len(rows), np.nan)
        heading = self.decided, self.index.symbol, rule, self.symbols[rows]
        self.verdicts.append(Verdicts(*heading, outcomes, values, subject))
        self._hold(self.verdicts[-1], rows)

    def doubt(self, rows: Ints, lack: str, consequence: str) -> None:
        """Warn of a missing input, for those of `rows` that fail no other rule."""
        self._doubts.append(((lack, consequence), rows))

    def _hold(self, verdicts: Verdicts, rows: Ints) -> None:
        """A test without its input admits no new security, and removes no member."""
        why = f"the {verdicts.rule} test lacks {measures.inputs_of(verdicts.subject)}"
        self.doubt(rows, why, "it admits none of them and removes none")
        self.exclude(rows[~self.is_member[rows]], why, is_certain=False)

    def _one_per_issuer(self, between_reviews: bool) -> None:
        rule, facts = self.rules.one_per_issuer, self.view.market.facts
        if rule is None:
            return
        # Funds that a book names are all wanted, even if one house issues several.
        named = [name for name, sector in self.rules.sectors.items() if sector.symbols]
        issuers = facts.text("issuer", self.view.today, self.columns)
        bound = self.still_in & ~np.isin(self.sectors, named)
        if not facts.is_given("issuer", self.view.today):
            lack = "the one_per_issuer test lacks issuer"
            self.doubt(np.flatnonzero(bound), lack, "each is taken for its issuer's only line")
        rows = np.flatnonzero(bound & (issuers != ""))
        if between_reviews:
            rows = rows[~self.is_member[rows]]
            is_taken = np.isin(issuers[rows], facts.text("issuer", self.decided, self.view.members))
            taken, rows = rows[is_taken], rows[~is_taken]
            phrase = "another class of {value} is a member"
            self.record("one_per_issuer", taken, np.zeros(len(taken), bool), issuers[taken], phrase)
        _, group, sizes = np.unique(issuers[rows], return_inverse=True, return_counts=True)
        rows, group = rows[sizes[group] > 1], group[sizes[group] > 1]
        if not len(rows):
            return
        activity, most = measures.bounds(self.view, self.columns[rows], rule.by)
        is_open = np.isin(group, group[activity != most])
        lack = f"the one_per_issuer test lacks {measures.inputs_of(rule.by.label)}"
        self.doubt(rows[is_open], lack, "a member stays, and otherwise what is known decides")
        caps = measures.market_cap(self.view, self.columns[rows])
        kept = self.is_member[rows] & (rule.keep_member | is_open)
        order = np.lexsort((-tied(caps), -tied(activity), ~kept, group))
        groups, firsts = np.unique(group[order], return_index=True)
        winners = rows[order[firsts]][groups.searchsorted(group)]
        phrase, lines = "{subject} {value}; the issuer's line is {note}", self.symbols[winners]
        self.record(
            "one_per_issuer", rows, rows == winners, activity, phrase, "", lines, rule.by.label
        )

    def notices(self) -> list[Notice]:
        """A warning for each test that lacked its input where the answer mattered."""
        notices = []
        for (lack, consequence), rows in self._doubts:
            if len(undecided := self.symbols[rows[~self._failed[rows]]]):
                message = f"{lack} for {some_of(undecided)}: {consequence}"
                notices.append(Notice(self.decided, self.index.symbol, "unknown_input", message))
        return notices

    def conclusions(self, why_in: str) -> list[Verdicts]:
        day, index = self.decided, self.index.symbol
        return [
            membership(day, index, self.symbols[self.still_in], IN, why_in),
            *(membership(day, index, self.symbols[rows], OUT, why) for why, rows in self._excluded),
        ]
