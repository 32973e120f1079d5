"""One call's additions to the record: a single transaction, in which writers take turns."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from types import SimpleNamespace
from typing import Any, cast

from sqlmodel import Session, col, insert

from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.publication_pb2 import PublicationReceipt
from indexloom_runtime.resources import Resources
from indexloom_services.dissemination.catalogue import Catalogue, Listing
from indexloom_services.dissemination.models import AnnouncementRow, Publication, Published
from indexloom_services.dissemination.record import Row, in_force, last_id


@dataclass
class Issue:
    session: Session
    listing: Listing
    publication: int
    now: datetime
    receipt: PublicationReceipt
    is_empty: bool = True
    _unwritten: dict[type[Published], list[dict[str, Any]]] = field(default_factory=dict)

    def add(
        self, model: type[Row], index: pb.PublishedIndex, input_version: int, **cells: Any
    ) -> Row:
        """Gives the row's cells, without an id. A model's instance would double a call's time."""
        cells |= {"publication": self.publication, "published_at": self.now}
        cells |= {"family": index.family, "index": index.symbol, "input_version": input_version}
        self._unwritten.setdefault(model, []).append(cells)
        self.is_empty = False
        return cast(Row, SimpleNamespace(**cells))

    def write(self) -> None:
        while self._unwritten:
            model, rows = self._unwritten.popitem()
            self.session.connection().execute(insert(model), rows)

    def announced(
        self, kind: int, indexes: Collection[str], first_subject: str, last_subject: str
    ) -> dict[tuple[str, str], AnnouncementRow]:
        """The announcements in force on a range of subjects, by index and subject."""
        if AnnouncementRow in self._unwritten:
            self.write()
        query = in_force(AnnouncementRow).where(
            col(AnnouncementRow.index).in_(indexes),
            AnnouncementRow.kind == kind,
            col(AnnouncementRow.subject).between(first_subject, last_subject),
        )
        return {(row.index, row.subject): row for row in self.session.exec(query)}

    def announce(
        self,
        announcement: pb.Announcement,
        index: pb.PublishedIndex,
        input_version: int,
        subject: str,
        replaces: AnnouncementRow | None,
    ) -> None:
        """Complete an announcement that has its kind, dates, headline and content, and add it."""
        announcement.index, announcement.family = index.symbol, index.family
        announcement.revision = replaces.revision + 1 if replaces else 1
        announcement.replaces = replaces.id if replaces else 0
        announcement.publish_time.FromDatetime(self.now)
        self.add(
            AnnouncementRow,
            index,
            input_version,
            kind=announcement.kind,
            subject=subject,
            revision=announcement.revision,
            day=date.fromisoformat(announcement.day),
            effective=date.fromisoformat(announcement.effective),
            announcement=announcement.SerializeToString(),
        )
        self.receipt.announcements += 1


@contextmanager
def issuing(
    resources: Resources, catalogue: Catalogue, caller: str, run_id: str
) -> Iterator[Issue]:
    with resources.database.write(lock="publications") as session:
        number, now = last_id(session, Publication) + 1, resources.clock.now()
        issue = Issue(session, catalogue.read(session), number, now, PublicationReceipt())
        yield issue
        if not issue.is_empty:
            issue.write()
            publication = {"id": number, "at": now, "caller": caller, "run_id": run_id}
            session.connection().execute(insert(Publication), publication)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
