"""`--spins`: a row for each spin, under the names of the JSON's fields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from imu_service.core.events.spin import Spin
from imu_service.offline.summary import Summary
from imu_service.offline.wording import describe_direction
from imu_service.outputs.files.state_csv import DECIMALS, text_cell

HEADER = (
    "file,sensor,id,start_t,end_t,start_unix,duration_s,degrees,path_degrees,body_axis_x,body_axis_y,body_axis_z,"
    "world_axis_x,world_axis_y,world_axis_z,vertical,mean_rate_dps,peak_rate_dps,wobble_deg,direction,flags"
)


def spin_lines(summaries: Iterable[Summary]) -> Iterator[bytes]:
    yield f"{HEADER}\n".encode()
    for summary in summaries:
        for spin in summary.spins:
            names = [text_cell(summary.file), text_cell(summary.sensor)]
            numbers = ["" if value is None else str(round(value, DECIMALS) + 0) for value in _numbers(spin)]
            words = [text_cell(describe_direction(spin)), " ".join(spin.flags)]
            yield ",".join([*names, *numbers, *words]).encode() + b"\n"


def _numbers(spin: Spin) -> tuple[float | None, ...]:
    return (
        *(spin.id, spin.start_t, spin.end_t, spin.start_unix, spin.duration_s, spin.degrees, spin.path_degrees),
        *(*spin.body_axis, *spin.world_axis, spin.vertical, spin.mean_rate_dps, spin.peak_rate_dps, spin.wobble_deg),
    )
