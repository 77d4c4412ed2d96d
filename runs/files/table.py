"""What every table of a file has in common: keys in any letter case, and errors that name the key.

A table is a pydantic model whose fields are its keys. Where one key decides which others are allowed, as `norm` does
in a goal, `chosen_by` picks the model before it is checked. The user then sees the faults of that one kind, where a
union of models would list those of every kind.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, ValidationInfo, model_validator

from peakgain.models.errors import InputError, unknown

AnyTable = TypeVar("AnyTable", bound="Table")

_FAULTS_SHOWN = 5
# Our words for pydantic's kinds of error.
_CAUSES = {
    "missing": "This key is missing.",
    "model_type": "It must be a table of keys.",
    "dict_type": "It must be a table of keys.",
    "list_type": "It must be a list.",
    "string_type": "It must be text, in quotes.",
}


@dataclass(frozen=True)
class Context:
    """What a value may refer to: files in `folder`, and the names in [sweep]."""

    folder: Path = Path()
    parameters: tuple[str, ...] = ()


class Table(BaseModel):
    """A checked table. Its fields hold plain JSON values or further tables, so that `to_dict` can be read again."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, given: Any) -> Any:
        return spelled(given, cls.known_keys()) if isinstance(given, Mapping) else given

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as JSON values."""
        fields = zip(self.known_keys(), type(self).model_fields, strict=True)
        return {key: _plain(getattr(self, name)) for key, name in fields if name in self.model_fields_set}


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Table):
        return [_plain(part) for part in value]
    return value


def keyword(what: str, given: Any, known: Collection[str]) -> str:
    """The known word that `given` spells in any letter case."""
    if isinstance(given, str):
        if given in known:  # an exact match comes first, where two words differ in case alone
            return given
        for word in known:
            if word.casefold() == given.strip().casefold():
                return word
    raise unknown(what, given, known)


def spelled(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The table with its keys in their proper case. JSON's null is the same as leaving a key out."""
    table: dict[str, Any] = {}
    for written, value in given.items():
        if (key := keyword("key", written, known)) in table:
            raise InputError(f"The key {key!r} is given twice, in different letter cases. Keep one.")
        table[key] = value
    return {key: value for key, value in table.items() if value is not None}


def lookup(table: Any, key: str) -> Any:
    """The value of a key in any letter case, or None, in a table that is not yet checked."""
    pairs = table.items() if isinstance(table, Mapping) else ()
    return next((value for written, value in pairs if written.strip().casefold() == key.casefold()), None)


def one_of(
    key: str, kinds: Mapping[str, type[AnyTable]], given: Any, default: type[AnyTable] | None = None
) -> type[AnyTable]:
    """The kind of table that the word under `key` names, or `default` if that key is left out."""
    if (word := lookup(given, key)) is not None:
        return kinds[keyword(key, word, kinds)]
    if isinstance(given, Mapping):  # a misspelt key is likelier than a missing one
        options = [*kinds.values(), *([default] if default else [])]
        spelled(given, dict.fromkeys(name for kind in options for name in kind.known_keys()))
        if default is None:
            raise InputError(f"The key {key!r} is missing. Give one of: {', '.join(kinds)}.")
    return default or next(iter(kinds.values()))  # any kind will say that `given` is no table


def chosen_by(kind_of: Callable[[Any], type[Table]]) -> PlainValidator:
    """Marks a field whose content decides what kind of table it is."""

    def validate(given: Any, info: ValidationInfo) -> Table:
        return kind_of(given).model_validate(given, context=info.context)

    return PlainValidator(validate)


def read_table(kind: type[AnyTable], given: Any, context: Context) -> AnyTable:
    """Check `given` as a table of this kind. The error lists the first few faults, each with its key."""
    try:
        return kind.model_validate(given, context=context)
    except ValidationError as error:
        faults = error.errors(include_input=False, include_url=False)[:_FAULTS_SHOWN]
        raise InputError("\n".join(map(_described, faults))) from None
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None


def _described(fault: Mapping[str, Any]) -> str:
    """plant.B.u: ..., or subject_to[2].max: ... for the second [[subject_to]]."""
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    cause = str(fault.get("ctx", {}).get("error") or _CAUSES.get(fault["type"], f"{fault['msg']}."))
    return f"{key}: {cause}" if key else cause
