"""Operators' controls over publication, stored in SQL and followed by every replica."""

from collections.abc import Sequence
from datetime import datetime

from sqlmodel import col, func, select

from indexloom.v1 import feed_pb2
from indexloom_runtime.storage.database import Database
from indexloom_services.calculation.live.models import PublicationControl


class Controls:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._last_id: int | None = None
        self.latest: Sequence[PublicationControl] | None = None
        """As of the last refresh, and None before the first. Some may have ended by themselves."""

    def add(self, controls: Sequence[PublicationControl]) -> None:
        # Writers take turns, so that ids are committed in order and `refresh` misses none.
        with self._database.write(lock="publication-controls") as session:
            session.add_all(controls)

    def refresh(self) -> None:
        with self._database.read() as session:
            last_id = session.exec(select(func.max(PublicationControl.id))).one() or 0
        if last_id != self._last_id:
            self.latest, self._last_id = self._read(), last_id

    def in_force(self, now: datetime) -> list[PublicationControl]:
        return [each for each in self._read() if each.until is None or each.until > now]

    def _read(self) -> Sequence[PublicationControl]:
        latest = select(func.max(PublicationControl.id)).group_by(PublicationControl.symbol)
        query = (
            select(PublicationControl)
            .where(col(PublicationControl.id).in_(latest))
            .where(PublicationControl.action != feed_pb2.CONTROL_ACTION_RESUME)
            .order_by(PublicationControl.symbol)
        )
        with self._database.read() as session:
            return session.exec(query).all()
