"""`imu-service spins`: what a service has stored, whether or not it is running."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from imu_drivers.doubts import Doubt
from imu_drivers.errors import printable
from imu_drivers.option import number
from imu_service.cli.flags import checked
from imu_service.cli.parser import Parser
from imu_service.cli.progress import tell, warn
from imu_service.cli.stop_signals import exit_by_signal, on_stop_signals
from imu_service.core.events.event import KINDS, MOTION_KINDS
from imu_service.core.events.rows import Row
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import OptionError
from imu_service.core.records import Json
from imu_service.export.destinations import TABLE_EXTENSIONS, check_destination
from imu_service.live.settings import data_folder, parse_instant
from imu_service.live.sources.spec import safe_name

PAGE_ROWS = 1000  # are lined up and printed at a time, so that memory stays flat


def add_arguments(parser: Parser) -> None:
    add, instant = parser.add_argument, checked(parse_instant)
    add("--data", type=Path, metavar="DIR", help="the service's data folder (the one that serve takes by default)")
    add("--config", type=Path, metavar="FILE", help="a TOML file of flags, such as the service's own")
    add("--kind", choices=[kind.name for kind in MOTION_KINDS], default="spin", help="which events (spin)")
    add("--sensor", type=safe_name, metavar="NAME", help="only this sensor's, by its name or label")
    add("--since", type=instant, metavar="TIME", help="only those that start then or later: ISO 8601 or Unix seconds")
    add("--until", type=instant, metavar="TIME", help="only those that start up to then")
    add("--min-degrees", type=checked(number(0, 1e9)), metavar="DEG", help="only those of this size or more")
    add("--json", action="store_true", help="print a line of JSON for each")
    add("--out", type=Path, metavar="FILE", help="write them to a .csv, .parquet or .xlsx file")


def run(args: argparse.Namespace) -> int:
    if args.since is not None and args.until is not None and args.until < args.since:
        raise OptionError("--until lies before --since: swap them")
    if args.out:
        check_destination("out", args.out, TABLE_EXTENSIONS)
        with on_stop_signals(exit_by_signal):
            _export(_stored(args), args.kind, args.out)
    if args.json:
        for event in _stored(args):
            print(json.dumps(event))
    elif not args.out:
        _list(_stored(args), args.kind, data_folder(args.data))
    return 0


def _stored(args: argparse.Namespace) -> Iterator[Json]:
    from imu_service.live.store import Query, read_events

    query = Query(
        limit=None, sensor=args.sensor, since_unix=args.since, until_unix=args.until, min_degrees=args.min_degrees
    )
    return read_events(data_folder(args.data), KINDS[args.kind], query)


def _export(events: Iterable[Json], kind: str, path: Path) -> None:
    from imu_service.analysis.event_rows import row_of_stored
    from imu_service.analysis.wording import utc_time
    from imu_service.export.event_table import write_event_table
    from imu_service.export.output_file import whole_file

    rows = (row_of_stored(event) | {"start_utc": utc_time(event["start_unix"])} for event in events)
    with whole_file(path, f"stored {kind}s", warn) as file:
        write_event_table(file, path.suffix.lower(), f"stored {kind}s", rows)
    tell(f"wrote {path}")


def _list(events: Iterator[Json], kind: str, folder: Path) -> None:
    from imu_drivers.doubts import is_plain_default
    from imu_service.analysis.event_words import FIGURE_HEADINGS, WORD_HEADINGS, explain_flags, figure_cells
    from imu_service.analysis.text_table import table_lines
    from imu_service.analysis.wording import DOUBT_MARK, marker_of, utc_time
    from imu_service.live.store import read_labels

    def doubts_of(event: Json) -> list[Doubt]:
        doubts = map(Doubt.from_json, event["trust"]["doubts"] if event["trust"] else ())
        of_motion = [doubt for doubt in doubts if doubt.affects != ("heading",)]
        return [doubt for doubt in of_motion if "doubtful" in event["flags"] or not is_plain_default(doubt)]

    def cells(row: Row, doubts: list[Doubt]) -> tuple[str, ...]:
        event = row.subject
        return (
            str(event.id),
            utc_time(event.start_unix) or f"at {event.start_t:.2f} s",
            labels.get(event.sensor, event.sensor),
            *figure_cells(row, marker_of({quantity for doubt in doubts for quantity in doubt.affects})),
        )

    labels, pages = read_labels(folder), 0
    while page := list(islice(events, PAGE_ROWS)):
        rows, doubts = [_row(event, kind) for event in page], list(map(doubts_of, page))
        lines = table_lines(
            ("#", "Start (UTC)", "Sensor", *FIGURE_HEADINGS), list(map(cells, rows, doubts)), WORD_HEADINGS
        )
        reasons = dict.fromkeys(f"{DOUBT_MARK} {doubt.message}" for each in doubts for doubt in each)
        if notes := [*explain_flags(rows), *reasons]:
            lines += ["", *notes]
        print("\n" * bool(pages) + "\n".join(map(printable, lines)))
        pages += 1
    if not pages:
        tell(f"no stored {kind} matches")


def _row(event: Json, kind: str) -> Row:
    def known(of: type[Spin | Trick]) -> Json:
        return {name: value for name, value in event.items() if name in of.__dataclass_fields__}

    return Row(None, Spin(**known(Spin))) if kind == "spin" else Row(Trick(**known(Trick)), None)
