"""The keys and words of a rule-book file."""

import inspect
import re

from pydantic import BaseModel

from indexloom.errors import RuleBookError
from indexloom.rulebook import Rules, parse_rulebook, shipped_rulebooks
from tests.end_to_end.releases.surface.signatures import choices, leaves, plain

# The tables that hold more than rules have no public model, but a refusal lists what they allow.
_REFUSED = {
    "key": 'family = "A"\nunknown = 1',
    "key indexes": 'family = "A"\nindexes = [{ symbol = "A", unknown = 1 }]',
    "key editions": 'family = "A"\neditions = [{ name = "B", unknown = 1 }]',
    "measure": 'family = "A"\nselection.rank_by = "unknown"',
    "day word": 'family = "A"\nreview = { months = [1], after_close = "unknown" }',
}
# The probe's own plug-in is listed among the measures.
_NOT_WORDS = re.compile(r"(then )?one of |, or \{.*|, cheapness")


def keys():
    for what, text in _REFUSED.items():
        try:
            parse_rulebook(text)
        except RuleBookError as error:
            allowed = _NOT_WORDS.sub("", re.search("allowed: (.*)", str(error))[1])
            yield from ((f"rule-book {what} {word}", {}) for word in allowed.split(", "))
    least = parse_rulebook('family = "A"')
    for key in ("name", "calendar", "base_date", "base_value"):
        yield f"rule-book key {key}", {"default": plain(getattr(least, key))}
    yield "rule-book key edition", {"default": least.indexes[0].editions[0].name}
    yield from _table("rule-book table rules", Rules)
    for family in shipped_rulebooks():
        yield f"rule-book shipped {getattr(family, 'family', family)}", {}


def _table(name, model):
    fields = {field.alias or key: field for key, field in model.model_fields.items()}
    yield f"{name}.*", {"required": sorted(key for key in fields if fields[key].is_required())}
    for key, field in fields.items():
        facts = choices(field.annotation)
        if not field.is_required():
            facts["default"] = plain(field.get_default(call_default_factory=True))
        yield f"{name}.{key}", facts
        for leaf in leaves(field.annotation):
            if inspect.isclass(leaf) and issubclass(leaf, BaseModel):
                yield from _table(f"{name}.{key}", leaf)
