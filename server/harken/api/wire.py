"""Harken's types on the wire. A pydantic type and its message share their name and fields."""

from typing import Any, TypeVar

from google.protobuf.message import Message
from pydantic import BaseModel

from harken.api.validation import Model, validated

Proto = TypeVar("Proto", bound=Message)

MAX_MESSAGE = 64 << 20
"""The bytes that a server takes in one message."""
ERROR_TRAILER = "harken-error"
"""The trailing metadata that names the class of a `HarkenError`."""
ADMITTED = "harken-admitted"
"""Initial metadata, sent once a call that streams its requests has passed the gate."""


def to_proto(kind: type[Proto], value: BaseModel) -> Proto:
    return kind(**value.model_dump(exclude_none=True))


def from_proto(kind: type[Model], message: Message) -> Model:
    """Unset fields take their defaults. A bad field is an `InputError` that names it."""
    return validated(kind, _plain(message))


def _plain(value: Any) -> Any:
    if not isinstance(value, Message):
        return value
    fields = {}
    for field in value.DESCRIPTOR.fields:
        content = getattr(value, field.name)
        if field.is_repeated:
            fields[field.name] = [_plain(item) for item in content]
        elif not field.has_presence or value.HasField(field.name):
            fields[field.name] = _plain(content)
    return fields
