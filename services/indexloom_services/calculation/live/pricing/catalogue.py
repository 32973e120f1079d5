"""Today's indexes, loaded from SQL in the background so that frames never wait for it."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from indexloom_runtime.frames.format import shard_of
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_runtime.resources import Resources
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.models import TradedSession
from indexloom_services.calculation.live.pricing.baskets import Basket, Block, Quote, Quotes
from indexloom_services.calculation.live.pricing.columns import QuoteColumns
from indexloom_services.calculation.record.opened import OpenedIndex, OpenedStates

logger = logging.getLogger(__name__)

_HOME_CALENDAR = "XNYS"


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Every replica holds every shard's block: taking one over then needs no database."""

    securities: Securities
    quotes: tuple[Quote, ...]
    blocks: Mapping[int, Block]
    traded_by: float | None
    """When some tick of the session had arrived, if SQL knew of one as this was first loaded."""

    @cached_property
    def columns(self) -> QuoteColumns:
        return QuoteColumns(self.quotes, self.securities)


class Loader:
    """One thread refreshes. A refresh that fails leaves the last catalogue in force."""

    def __init__(self, resources: Resources, cache: ReferenceCache) -> None:
        self._resources, self._cache = resources, cache
        self._states = OpenedStates(resources.database, cache)
        self._begin(date.min)
        self.is_current = False
        """Whether the last refresh succeeded."""

    def _begin(self, day: date) -> None:
        self.catalogue: Catalogue | None = None
        self._day, self._watermark, self._basis, self._noted = day, 0, (0, ""), False
        self._quotes = Quotes()
        self._calendars: set[str] = set()
        self._reopenings: dict[tuple[str, int], int] = {}

    def is_empty(self) -> bool:
        """Whether no index has been launched at all."""
        return not self._states.watermark()

    def refresh(self) -> None:
        try:
            self._refresh()
        except Exception:
            self.is_current = False
            raise
        self.is_current = True

    def _refresh(self) -> None:
        if (today := self._resources.clock.today()) != self._day:
            self._begin(today)
        if (watermark := self._states.watermark()) != self._watermark:
            self._load_changes()
            self._watermark = watermark
        # A halt, a new listing or a rate can arrive during the session.
        if self.catalogue and (basis := self._present_basis()) != self._basis:
            self.catalogue = replace(self.catalogue, securities=self._securities(basis))

    def note_trading(self, day: date) -> None:
        """Record, once, that the session has had ticks."""
        if day == self._day and not self._noted:
            with self._resources.database.write(lock="traded-sessions") as session:
                if session.get(TradedSession, day) is None:
                    session.add(TradedSession(day=day, traded_by=self._resources.clock.now()))
            self._noted = True

    def _load_changes(self) -> None:
        changed: dict[int, list[str]] = defaultdict(list)
        blocks = dict(self.catalogue.blocks) if self.catalogue else {}
        for index, head in self._states.heads(since=self._watermark).items():
            shard = shard_of(index)
            if head.day == self._day or (shard in blocks and index in blocks[shard].indexes):
                changed[shard].append(index)
        for shard, indexes in changed.items():
            baskets, block = {}, blocks.get(shard) or Block.empty()
            for opened in self._states.load(indexes):
                if opened.day == self._day:
                    baskets[opened.index] = Basket.of(self._as_seen(opened, block), self._quotes)
                    self._calendars.add(opened.calendar.name)
            blocks[shard] = block.updated(indexes, baskets, len(self._quotes.numbers))
        quotes = tuple(self._quotes.numbers)
        if self.catalogue and changed:
            self.catalogue = replace(self.catalogue, quotes=quotes, blocks=blocks)
        elif changed and self._calendars:
            securities = self._securities(self._present_basis())
            self.catalogue = Catalogue(securities, quotes, blocks, self._traded_by())
        if changed:
            logger.info("loaded %d live indexes", sum(map(len, changed.values())))

    def _as_seen(self, opened: OpenedIndex, block: Block) -> OpenedIndex:
        """A replica that missed a void has gone on publishing the voided open until now."""
        if not opened.reopened_at:
            return opened
        missed = opened.index in block.indexes
        second = 1 + (int(self._resources.clock.time()) if missed else opened.reopened_at)
        key = opened.index, opened.reopened_at
        return replace(opened, reopened_at=self._reopenings.setdefault(key, second))

    def _present_basis(self) -> tuple[int, str]:
        """The input version and the calendar of the one tape. All replicas must choose alike."""
        calendar = _HOME_CALENDAR if _HOME_CALENDAR in self._calendars else min(self._calendars)
        return self._cache.version(), calendar

    def _securities(self, basis: tuple[int, str]) -> Securities:
        securities = Securities.of(self._cache.market(*basis, self._day), self._day)
        self._basis = basis
        return securities

    def _traded_by(self) -> float | None:
        with self._resources.database.read() as session:
            traded = session.get(TradedSession, self._day)
        return traded.traded_by.timestamp() if traded else None
