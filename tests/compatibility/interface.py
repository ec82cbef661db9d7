"""The public interface as a list of facts. Run it to add new ones to the pinned list; it never removes any."""

import dataclasses
import inspect
from pathlib import Path

import imu_service
from imu_service.cli.commands import COMMANDS, command_parser
from imu_service.core.options import Options
from imu_service.export.state_csv import csv_header
from tests.support.cli import summaries
from tests.support.server import serve

PINNED = Path(__file__).with_name("interface.txt")
RECORDING = Path(__file__).parents[2] / "recordings" / "demo.csv"


def command_line():
    for command in COMMANDS:
        for action in command_parser(command)._actions:
            yield from (f"command {command} {name}" for name in action.option_strings or [action.dest.upper()])


def http():
    with serve() as server:
        schema = server.get("/openapi.json")
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            yield (route := f"route {method.upper()} {path}")
            yield from (f"{route} {each['name']}" for each in operation.get("parameters", []))
    for name, model in schema["components"]["schemas"].items():
        yield from (f"schema {name}.{field}" for field in model.get("properties", {}))


def files():
    yield from (f"column {name}" for name in csv_header().decode().strip().split(","))
    yield from _fields("summary", summaries(RECORDING)[0])


def python():
    yield from (f"option {option.name}={option.default}" for option in dataclasses.fields(Options))
    for module in (imu_service, imu_service.rotation):
        for name in module.__all__:
            yield from _members(f"python {module.__name__}.{name}", getattr(module, name))


def _fields(prefix, value):
    if isinstance(value, list):
        yield from (fact for item in value[:1] for fact in _fields(prefix, item))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from _fields(f"{prefix}.{key}", item)


def _members(name, value):
    yield name
    if inspect.isfunction(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values()):
            yield f"{name}({place if parameter.kind < parameter.KEYWORD_ONLY else 'keyword'}: {parameter.name})"
    elif inspect.isclass(value):
        for member in {*vars(value), *getattr(value, "__annotations__", ())}:
            if not member.startswith("_"):
                yield from _members(f"{name}.{member}", vars(value).get(member))


def facts():
    return {*command_line(), *http(), *files(), *python()}


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{fact}\n" for fact in sorted(pinned() | facts())), encoding="utf-8")
