"""Reviews as callers propose them, checked before the engine sees them."""

from dataclasses import dataclass

import numpy as np

from indexloom.engine.results import ProForma
from indexloom.errors import InputError
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.calculation_pb2 import ProposedReview
from indexloom_runtime import codecs
from indexloom_runtime.reference.subjects import Subject
from indexloom_services.calculation.record.previews import preview_review


@dataclass(frozen=True)
class ReviewOrder:
    """What a call asks of each index in its batch."""

    input_version: int
    proposals: dict[str, ProposedReview]


def proposed_proforma(subject: Subject, proposal: ProposedReview) -> ProForma:
    proforma = codecs.decode(ProForma, proposal.pro_forma)
    securities, symbol = proforma.securities, proforma.index
    if not (securities[:-1] < securities[1:]).all():
        raise InputError(f"the pro-forma of {symbol} must list its securities once each, in order")
    if not proforma.stages or any(len(s.weights) != len(securities) for s in proforma.stages):
        raise InputError(f"the pro-forma of {symbol} must have a weight for each security")
    for name in ("index_shares", "prices"):
        values = getattr(proforma, name)
        if not (np.isfinite(values) & (values >= 0)).all() or (len(values) and not values.any()):
            raise InputError(f"the {name} in the pro-forma of {symbol} must be positive numbers")
    if unknown := np.setdiff1d(securities, subject.review_market(proforma.dates).ids).tolist():
        raise InputError(f"the pro-forma of {symbol} has the unknown security {unknown[0]!r}")
    return proforma


def proposed_record(
    subject: Subject, proposal: ProposedReview, proforma: ProForma, closed: pb.SessionRecord | None
) -> pb.ReviewRecord:
    if proposal.selection.index != proforma.index:
        raise InputError(f"the review of {proforma.index} needs the selection of that index")
    return pb.ReviewRecord(
        family=subject.book.family,
        # The selection may have waited for approval through an upgrade.
        provenance=pb.Provenance(
            input_version=subject.input_version, rules_revision=proposal.selection.rules_revision
        ),
        selection=proposal.selection,
        pro_forma=proposal.pro_forma,
        constituents=proposal.constituents if proposal.constituents.symbols else None,
        preview=preview_review(subject, closed, proforma),
    )
