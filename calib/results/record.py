"""The base of the typed records that results are made of, and their JSON."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, model_serializer, model_validator

from calib.messages import Message, as_message, restored, stored

Number = float | None  # None where a figure does not exist


def _sentence(value: Any) -> Message:
    if not isinstance(value, str):
        raise ValueError("expected a sentence")
    return as_message(value)


# Written as its sentence. The record that holds a list of them adds their codes and values under "messages".
Said = Annotated[Message, PlainValidator(_sentence), PlainSerializer(str)]


def plain(value: Any) -> Any:
    """Python's own types, with None for a number that does not exist."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list) and set(map(type, value)) == {float} and math.isfinite(sum(value)):
        return list(value)  # bands are most of a record, and are seen again at each level of it
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def json_text(value: Any, escaped: bool = False) -> str:
    """What is printed must be `escaped`, since a Windows pipe is not UTF-8."""
    return json.dumps(plain(value), indent=1, ensure_ascii=escaped, allow_nan=False) + "\n"


class Record(BaseModel):
    """It takes NumPy's numbers and arrays. A field that was never given is left out of its JSON.

    Read one with `model_validate`, which passes over the keys that a later version may have added.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = plain(given)
        coded = fields.pop("messages", None)
        for key, entries in coded.items() if isinstance(coded, dict) else ():
            sentences = fields.get(key)
            if isinstance(sentences, list) and isinstance(entries, list) and len(entries) == len(sentences):
                fields[key] = [restored(*pair) for pair in zip(entries, sentences, strict=True)]
        return fields

    @model_serializer(mode="wrap")
    def _write(self, usual: Any) -> Any:
        fields = usual(self)
        said = [key for key in fields if type(self).model_fields[key].annotation == list[Said]]
        if said:
            fields["messages"] = {key: [stored(text) for text in getattr(self, key)] for key in said}
        return fields
