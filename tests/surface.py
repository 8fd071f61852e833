"""The public surface, as a set of facts. A later release may add facts, and must keep these."""

import importlib
import inspect

import typer
from pydantic import BaseModel

from harken.api.v1 import recognizer_pb2
from harken.service.config import Config
from harken_cli.app import app

MODULES = ("harken", "harken_client", "harken.plugin", "harken.conformance")
ENGINE_ONLY = {
    "Mixtures": {"factors", "moved", "packed", "projected"},
    "MixtureStream": {"factors", "projected"},
    "Recognizer": {"may_block", "parallel_streams", "punctuates", "store_is_readable"},
    "Stream": {"awaited", "end_audio", "partial_words", "prepare"},
    "Excerpt": {"selection"},
    "Recording": {"of_row"},
}
"""The members that the manual excludes."""


def _signature(name, function):
    """What must be given is one fact, so that a new required argument breaks it."""
    try:
        parameters = [
            p for p in inspect.signature(function).parameters.values() if p.name != "self"
        ]
    except ValueError:
        return
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    required = [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]
    yield f"{name} requires ({', '.join(required)})"
    for place, one in enumerate(parameters):
        yield f"{name}({one.name}{'=' if one.kind is one.KEYWORD_ONLY else f' at {place}'})"


def _class(name, kind):
    yield f"{name} leaves abstract ({', '.join(sorted(getattr(kind, '__abstractmethods__', ())))})"
    if issubclass(kind, BaseModel):
        yield from _signature(name, kind)
        return
    own = [base for base in kind.__mro__ if base.__module__.startswith("harken")]
    yield from (f"{name} is a {base.__name__}" for base in own[1:] if issubclass(base, Exception))
    if kind.__name__ != "Stream":  # A recognizer makes those.
        yield from _signature(name, kind)
    members = {member for base in own for member in vars(base) if member[0] != "_"}
    for member in members - ENGINE_ONLY.get(kind.__name__, set()):
        yield f"{name}.{member}"
        if callable(value := getattr(kind, member)):
            yield from _signature(f"{name}.{member}", value)


def _command(name, command):
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for child, inner in getattr(command, "commands", {}).items():
        yield f"{name} {child}"
        yield from _command(f"{name} {child}", inner)


def _message(message):
    for one in message.fields:
        kind = one.message_type.name if one.message_type else one.type
        yield f"{one.full_name} = {one.number}: {kind}{' repeated' * one.is_repeated}"
    for nested in message.nested_types:
        yield from _message(nested)


def facts():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value) and value.__module__.startswith("harken"):
                yield from _class(name, value)
            elif inspect.isfunction(value):
                yield from _signature(name, value)
    yield from _command("harken", typer.main.get_command(app))
    schema = Config.model_json_schema()
    for table in (schema, *schema["$defs"].values()):
        yield from (f"configuration {table['title']}.{key}" for key in table["properties"])
    for message in recognizer_pb2.DESCRIPTOR.message_types_by_name.values():
        yield from _message(message)
    for service in recognizer_pb2.DESCRIPTOR.services_by_name.values():
        for m in service.methods:
            streams = f"{m.client_streaming:d}{m.server_streaming:d}"
            yield f"{m.full_name}({m.input_type.name}) {m.output_type.name} {streams}"
