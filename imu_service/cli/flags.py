"""Where a setting comes from: a flag outranks the environment, which outranks the --config file."""

from __future__ import annotations

import argparse
import difflib
import os
import re
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from imu_drivers.option import switch
from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_service.cli.commands import COMMANDS, command_parser
from imu_service.cli.parser import Parser
from imu_service.cli.progress import warn
from imu_service.core.options import OptionError, Options, flag_name
from imu_service.core.sensor_tables import READING_OPTIONS, unmatched_tables

ENVIRONMENT_PREFIX = "IMU_SERVICE_"
MAX_CONFIG_BYTES = 1 << 20

# argparse would take "-z", "-ZXY" or "-90,0,0" for a flag.
_NEGATIVE_VALUE = re.compile(r"-([xyzXYZ][-+xyzXYZ]*(:\w+)?|[\d.].*)")
_SERVICE_LINK = re.compile(r"(?:tcp|udp|sctp)://\[?(?P<HOST>.+?)\]?:(?P<PORT>\d+)")
_SENSOR_OPTIONS = {option.name for option in fields(Options)}
_CONFIG_TABLE = "sensors"


def checked(parse: Callable[[Any], Any]) -> Callable[[str], Any]:
    """Make one of the parsers in `imu_drivers.option` an argparse type."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"takes {error}, not {text!r}") from None

    return convert


def add_sensor_flags(parser: Parser) -> None:
    """The flags that override detection, and --config."""
    parser.epilog = f"Defaults are in brackets. A variable also sets a flag: {ENVIRONMENT_PREFIX}MIN_DEGREES=300."
    add_flag = parser.section("sensor options", "Those with no default are detected or taken from the source.")
    add_flag("--config", type=Path, metavar="FILE", help="a TOML file of flags, also for each sensor")
    for option in fields(Options):
        help = option.metadata["help"] + ("" if option.default is None else f" ({option.default:g})")
        if option.name == "protocol":
            help += f": {', '.join(PROTOCOL_NAMES)}"
        if option.metadata["parse"] is switch:
            add_flag(flag_name(option.name), action=argparse.BooleanOptionalAction, help=help)
        else:
            add_flag(flag_name(option.name), metavar=option.metadata["metavar"], help=help)


def parse_command(parser: Parser, argv: list[str]) -> argparse.Namespace:
    """Parse a command's flags, filling those left out from the environment and then from the config file."""
    flags = {action.dest: action for action in parser.flags if action.dest != "help"}
    defaults = {name: action.default for name, action in flags.items()}
    parser.set_defaults(**dict.fromkeys(flags))
    args = parser.parse_in_any_order(_join_negative_values(argv))
    for name, action in flags.items():
        variable = _variable_of(action.option_strings[0])
        if getattr(args, name) is None and os.environ.get(variable) and not _describes_a_service(variable):
            setattr(args, name, _convert(parser, action, os.environ[variable], variable))
    _warn_of_misspelt_variables([_variable_of(action.option_strings[0]) for action in flags.values()])

    config = _read_config(args.config) if getattr(args, "config", None) else {}
    args.sensor_tables = config.pop(_CONFIG_TABLE, {})
    args.shared_options = {name: config.pop(name) for name in _SENSOR_OPTIONS & config.keys()}
    if table := next((key for key, value in config.items() if isinstance(value, dict)), None):
        raise OptionError(f"{args.config}: [{table}] is no table of ours; write each sensor's as [sensors.NAME]")
    for name, action in flags.items():
        key = action.option_strings[0].lstrip("-").replace("-", "_")
        value = config.pop(key, None)
        if getattr(args, name) is None:
            setattr(
                args,
                name,
                defaults[name] if value is None else _convert(parser, action, value, f"{key} in {args.config}"),
            )
    _refuse_unknown(config, args)
    return args


def _variable_of(flag: str) -> str:
    return ENVIRONMENT_PREFIX + flag.lstrip("-").replace("-", "_").upper()


def _warn_of_misspelt_variables(ours: list[str]) -> None:
    """Only of those that look like one of ours: Kubernetes and Compose set others with the same start."""
    endings = [each.removeprefix(ENVIRONMENT_PREFIX) for each in ours]
    for variable in os.environ:
        if variable.startswith(ENVIRONMENT_PREFIX) and variable not in ours:
            close = difflib.get_close_matches(variable.removeprefix(ENVIRONMENT_PREFIX), endings, n=1, cutoff=0.8)
            if close and variable not in map(_variable_of, _flags_of_all_commands()):
                warn(f"{variable} sets no flag: did you mean {ENVIRONMENT_PREFIX}{close[0]}?")


def _flags_of_all_commands() -> set[str]:
    return {flag for name in COMMANDS for action in command_parser(name).flags for flag in action.option_strings}


def _describes_a_service(variable: str) -> bool:
    """Kubernetes sets NAME_PORT=tcp://…, NAME_SERVICE_HOST and NAME_SERVICE_PORT for each Service, ours included."""
    name, _, part = variable.rpartition("_SERVICE_")
    link = _SERVICE_LINK.fullmatch(os.environ.get(f"{name}_PORT", ""))
    if link and part in link.groupdict():
        return link[part] == os.environ[variable]
    return variable.endswith("_PORT") and bool(_SERVICE_LINK.fullmatch(os.environ[variable]))


def sensor_options(args: argparse.Namespace, sensor: str | None = None) -> Options:
    """One sensor's options: flags and the environment, then its table in the config file, then the file's top."""
    table = {name: value for name, value in args.sensor_tables.get(sensor, {}).items() if name != "source"}
    given = {name: value for name in _SENSOR_OPTIONS if (value := getattr(args, name)) is not None}
    options = Options.of(args.shared_options | table | given)
    if options.protocol not in (None, *PROTOCOL_NAMES):
        raise OptionError(f"--protocol takes one of {', '.join(PROTOCOL_NAMES)}, not {options.protocol!r}")
    return options


def lone_sensor_options(args: argparse.Namespace, name: str | None) -> Options:
    """For a command that reads one source. With no name, that takes the table that `serve` would give it."""
    warn_of_unmatched_tables(args, [name := name or "imu0"])
    return sensor_options(args, name)


def options_by_sensor(args: argparse.Namespace, files: Collection[Path], only: str | None = None) -> dict[str, Options]:
    """For the sensors of these recordings. `only` is the one that is read alone."""

    def options_of(name: str, table: dict[str, Any]) -> Options:
        options = sensor_options(args, name)
        if name == only or "source" not in table or Path(table["source"]) in files:
            return options
        # How that other source is read says nothing of a recording that was made of it.
        return Options.of(options.given | {key: getattr(shared, key) for key in READING_OPTIONS})

    shared = sensor_options(args)
    return {name: options_of(name, table) for name, table in args.sensor_tables.items()}


def warn_of_unmatched_tables(args: argparse.Namespace, sensors: Collection[str], more_may_come: bool = False) -> None:
    """`sensors` are the names under which options were looked up."""
    for warning in unmatched_tables(args.sensor_tables, sensors, more_may_come):
        warn(warning)


def given_options(args: argparse.Namespace, sensor: str) -> set[str]:
    """The names of those that a flag, a variable or the config file has set."""
    by_flag = {name for name in _SENSOR_OPTIONS if getattr(args, name) is not None}
    return {*by_flag, *args.shared_options, *args.sensor_tables.get(sensor, {})}


def _join_negative_values(argv: list[str]) -> list[str]:
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and _NEGATIVE_VALUE.fullmatch(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _convert(parser: Parser, action: argparse.Action, value: Any, origin: str) -> Any:
    parse: Any = switch if action.nargs == 0 else action.type or str
    try:
        if action.dest in parser.repeatable:
            return [parse(str(item).strip()) for item in (value if isinstance(value, list) else _items(str(value)))]
        converted = parse(str(value))
        if action.choices is not None and converted not in action.choices:
            raise ValueError(f"one of {', '.join(map(str, action.choices))}")
    except argparse.ArgumentTypeError as error:
        raise OptionError(f"{origin} {error}") from None
    except ValueError as error:
        raise OptionError(f"{origin} is not usable ({error}): see {action.option_strings[0]} in --help") from None
    return converted


def _items(text: str) -> list[str]:
    """A list parted by commas. Among URLs, a comma that starts none belongs to a password."""
    return re.split(r",\s*(?=\w+://)" if re.match(r"\s*\w+://", text) else ",", text)


def _read_config(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
        if len(content) > MAX_CONFIG_BYTES:
            raise ValueError("it is over 1 MiB")
        config = _with_underscores(tomllib.loads(content.decode("utf-8-sig")))
    except OSError as error:
        raise OptionError(f"can't read {path} ({error.strerror}): check the path given to --config") from None
    except ValueError as error:
        raise OptionError(f"{path} is not usable ({error}): --config takes a TOML file in UTF-8") from None
    tables = config.get(_CONFIG_TABLE, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise OptionError(f"{path}: write each sensor's options under its own [sensors.NAME]")
    return config | {_CONFIG_TABLE: {name: _with_underscores(table) for name, table in tables.items()}}


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _refuse_unknown(leftover: dict[str, Any], args: argparse.Namespace) -> None:
    """One file serves every command, so only a key that none of them knows is a mistake."""
    if not leftover:
        return
    known = _flags_of_all_commands()
    for key in leftover:
        if flag_name(key) not in known:
            raise OptionError(f"{args.config}: no command has a flag {flag_name(key)}; correct or remove {key!r}")
