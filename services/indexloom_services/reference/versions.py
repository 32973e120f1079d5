"""The input versions: one line of history that data and rule books share."""

from datetime import date, datetime

from sqlmodel import Session, col, select

from indexloom.errors import InputError, NotFoundError
from indexloom_services.reference.models import VersionRecord

# Writers take turns, so versions have no gaps and commit in order.
LOCK = "reference"

_NEWEST_FIRST = select(VersionRecord).order_by(col(VersionRecord.version).desc())
_MAX_REASON = 2000


def latest(session: Session) -> VersionRecord | None:
    return session.exec(_NEWEST_FIRST.limit(1)).first()


def find(session: Session, version: int) -> VersionRecord:
    """Version 0 is the latest."""
    found = session.get(VersionRecord, version) if version else latest(session)
    if found is None:
        raise NotFoundError(f"there is no input version {version or 'yet'}")
    return found


def known_at(session: Session, time: datetime) -> VersionRecord:
    found = session.exec(_NEWEST_FIRST.where(VersionRecord.at <= time).limit(1)).first()
    if found is None:
        raise NotFoundError(f"nothing had been stored by {time.isoformat()}")
    return found


def page(session: Session, offset: int, limit: int) -> list[VersionRecord]:
    return list(session.exec(_NEWEST_FIRST.offset(offset).limit(limit)))


def check_reason(reason: str, needed_for: str = "") -> None:
    if needed_for and not reason.strip():
        raise InputError(f"{needed_for} needs a reason")
    if len(reason) > _MAX_REASON or "\0" in reason:
        raise InputError(f"a reason is text of at most {_MAX_REASON:,} characters")


def add_data_version(
    session: Session, now: datetime, author: str, reason: str, last_price_day: date | None
) -> int:
    record = _successor(session, now, author, reason)
    record.data_version, record.last_price_day = record.version, last_price_day
    return _add(session, record)


def add_rule_books_version(session: Session, now: datetime, author: str, reason: str) -> int:
    record = _successor(session, now, author, reason)
    record.rule_books_version = record.version
    return _add(session, record)


def _successor(session: Session, now: datetime, author: str, reason: str) -> VersionRecord:
    before = latest(session)
    return VersionRecord(
        version=before.version + 1 if before else 1,
        # A replica whose clock lags must not make a later version known earlier.
        at=max(now, before.at) if before else now,
        author=author,
        reason=reason,
        last_price_day=before.last_price_day if before else None,
        data_version=before.data_version if before else 0,
        rule_books_version=before.rule_books_version if before else 0,
    )


def _add(session: Session, record: VersionRecord) -> int:
    session.add(record)
    session.flush()
    return record.version
