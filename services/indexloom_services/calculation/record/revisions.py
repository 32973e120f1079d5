"""Which revision of the engine's rules computed a record."""

from indexloom.engine.results import RULES_REVISION
from indexloom_services.calculation.record.entries import Record


def revision_of(record: Record) -> int:
    """Records of the first revision do not say so."""
    return record.provenance.rules_revision or 1


def is_outdated(record: Record) -> bool:
    """Whether a rule has been corrected since. It need not be one that the record rests on."""
    return revision_of(record) < RULES_REVISION
