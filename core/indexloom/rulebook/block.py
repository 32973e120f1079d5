"""What all parts of a rule book have in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from indexloom.symbols import normalise_symbol

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Month = Annotated[int, Field(ge=1, le=12)]
Ticker = Annotated[str, Field(min_length=1), AfterValidator(normalise_symbol)]


class Block(BaseModel):
    """An immutable table of a rule-book file. A misspelt key is an error, never a default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Turn a block's short form into its table."""
        return given

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, given: Any) -> Any:
        table = cls.expand(given)
        if isinstance(table, dict) and (unknown := sorted(set(table) - set(cls.keys()))):
            raise ValueError(
                f"unknown key {', '.join(map(repr, unknown))}; allowed: {', '.join(cls.keys())}"
            )
        return table
