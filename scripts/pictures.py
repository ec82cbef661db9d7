"""Draws the manual's diagrams into docs/pictures: `python scripts/pictures.py`.

Poses come from the project's own rotations, and the plot from a replay of its simulator, so they show what it does.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import imu_service
from imu_drivers.readings import Floats
from imu_service import rotation

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
INK, MUTED, GRID, BOARD, HULL = "#141c28", "#5b6778", "#dce1e8", "#11596b", "#c5cdd8"
SPIN, TRICK, RATE = "#f29d0c", "#c2309a", "#7452d6"
AXIS_COLOURS = {"x": "#dc3d4b", "y": "#148a55", "z": "#2f6be6"}  # as on the page
PANEL_PX, PX_PER_UNIT = 260, 62
# The viewer stands to the body's right, a little ahead and above. Rows: to the right, up, towards the viewer.
VIEW = rotation.to_matrix(rotation.from_euler("XZX", np.radians([-66, -24, 0])))
BOAT = [(1.2, 0), (0.5, 0.5), (-0.9, 0.5), (-0.9, -0.5), (0.5, -0.5)]
CHIP = [(0.55, 0), (0.35, 0.28), (-0.35, 0.28), (-0.35, -0.28), (0.35, -0.28)]


def text(x: float, y: float, words: str, colour: str = INK, size: int = 14, anchor: str = "middle") -> str:
    style = f'fill="{colour}" font-size="{size}" text-anchor="{anchor}"'
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def line(points: Iterable[Sequence[float]], colour: str, width: float = 2, fill: str = "none") -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="{fill}" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"/>'


def box(x: float, y: float, width: float, height: float, colour: str, radius: float = 4) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" rx="{radius}" fill="{colour}"/>'


def save(name: str, width: int, height: int, parts: Iterable[str]) -> None:
    size = f'viewBox="0 0 {width} {height}" width="{width}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">'
    content = "\n".join([opening, box(0, 0, width, height, "#fff", 8), *parts, "</svg>\n"])
    (FOLDER / f"{name}.svg").write_text(content, encoding="utf-8")


def pose(yaw_deg: float, pitch_deg: float, roll_deg: float) -> Floats:
    return rotation.from_euler("ZYX", np.radians([yaw_deg, pitch_deg, roll_deg]))


class Panel:
    """One scene of a row, with a title and a caption below it."""

    def __init__(self, place: int, title: str, caption: str) -> None:
        self._centre = np.array([(place + 0.5) * PANEL_PX, 140])
        ground = [(x, y, -0.9) for x, y in ((1.5, 1.1), (-1.4, 1.1), (-1.4, -1.1), (1.5, -1.1))]
        self.parts = [line(self._pixels(ground), "none", fill="#f2f4f7")]
        self.parts += [text(self._centre[0], 262, title, size=16), text(self._centre[0], 282, caption, MUTED, 13)]

    def slab(
        self,
        outline: Sequence[tuple[float, float]],
        half_height: float,
        attitude: Floats,
        colour: str,
        lift: Floats | float = 0,
    ) -> None:
        top, bottom = (
            rotation.rotate(attitude, [(x, y, z) for x, y in outline]) + lift for z in (half_height, -half_height)
        )
        sides = [np.array([top[n - 1], bottom[n - 1], bottom[n], top[n]]) for n in range(len(top))]
        for face in (top, bottom[::-1], *sides):
            outward = np.cross(face[1] - face[0], face[2] - face[1])
            if outward @ VIEW[2] > 0:
                self.parts.append(line(self._pixels([*face, face[0]]), "#fff", 1, colour))

    def axes(self, attitude: Floats, names: Sequence[str], length: float = 1.6, origin: Floats | float = 0) -> None:
        for direction, colour, name in zip(np.eye(3), AXIS_COLOURS.values(), names, strict=True):
            start, tip = self._pixels(np.outer([0, length], rotation.rotate(attitude, direction)) + origin)
            along = (tip - start) / np.linalg.norm(tip - start)
            across = along[::-1] * [4, -4]
            self.parts += [
                line([start, tip], colour),
                line([tip + across, tip + 9 * along, tip - across], colour, 1, colour),
            ]
            x, y = tip + along * [16 + 4 * len(name), 20]
            self.parts.append(text(x, y + 5, name, colour))

    def _pixels(self, points: ArrayLike) -> Floats:
        return np.asarray(np.asarray(points) @ VIEW[:2].T * [PX_PER_UNIT, -PX_PER_UNIT] + self._centre)


def axes_and_signs() -> Iterator[str]:
    poses = [
        ((0, 0, 0), "Level", "x ahead, y to the left, z up"),
        ((35, 0, 0), "Yaw +35°", "a turn to the left, about z"),
        ((0, -30, 0), "Pitch −30°", "nose up, since y points left"),
        ((0, 0, 30), "Roll +30°", "right side down, about x"),
    ]
    for place, (angles, title, caption) in enumerate(poses):
        panel = Panel(place, title, caption)
        panel.slab(BOAT, 0.08, pose(*angles), BOARD)
        panel.axes(pose(*angles), "xyz")
        yield from panel.parts


def mounting() -> Iterator[str]:
    steps = [
        (0, "A board on its side", "--mount 0,0,90"),
        (0, "1. Level", "as the object normally stands"),
        (-70, "2. Nose up", "20° or more, with no lean"),
    ]
    for place, (pitch_deg, title, caption) in enumerate(steps):
        panel, body = Panel(place, title, caption), pose(0, pitch_deg, 0)
        board, seat = rotation.product(body, pose(0, 0, 90)), rotation.rotate(body, [-0.2, 0, 0.4])
        panel.slab(BOAT, 0.12, body, HULL)
        panel.slab(CHIP, 0.03, board, BOARD, seat)
        if place:
            panel.axes(body, ("nose", "left", "top"), 1.5)
        else:
            panel.axes(board, "xyz", 1.1, seat)
        yield from panel.parts


def spins_tricks_and_turns() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "skater.csv")
        subprocess.run(
            [sys.executable, "-m", "imu_service", "simulate", "skater", "--duration", "14", "--out", path], check=True
        )
        summary = imu_service.replay(path)
    states, left, px_per_s = summary.states[::4], 110, 660 / summary.duration_s
    for top, name, values, colour in ((20, "rate", states.rate_dps, RATE), (210, "turns", states.turns, INK)):
        span = np.ptp([0, *values])
        y = top + 80 - (values - min(0, values.min())) / span * 80
        yield from (
            text(left - 14, top + 45, name, anchor="end"),
            line(np.column_stack([left + states.t * px_per_s, y]), colour),
        )
    yield text(
        left + 660,
        305,
        f"{summary.turns:.1f} turns about the vertical, in {summary.duration_s:.0f} s",
        MUTED,
        13,
        "end",
    )
    yield from (text(left - 14, y, name, anchor="end") for y, name in ((132, "tricks"), (182, "spins")))
    for trick in summary.tricks:
        yield box(left + trick.start_t * px_per_s, 118, trick.duration_s * px_per_s, 18, TRICK)
        yield text(left + (trick.start_t + trick.duration_s / 2) * px_per_s, 152, trick.label, TRICK, 13)
    for spin in summary.spins:
        yield box(left + spin.start_t * px_per_s, 166, spin.duration_s * px_per_s, 22, SPIN)
        yield text(left + (spin.start_t + spin.duration_s / 2) * px_per_s, 182, f"{spin.degrees:,.0f}°", INK, 13)


def wiring(host: str, pins: Sequence[str]) -> Iterator[str]:
    yield from (box(20, 20, 210, 170, HULL, 10), text(125, 46, host, size=16))
    yield from (box(390, 20, 150, 170, BOARD, 10), text(465, 46, "IMU board", "#fff", 16))
    wires = {"VIN or VCC": AXIS_COLOURS["x"], "GND": INK, "SDA": AXIS_COLOURS["z"], "SCL": SPIN}
    for row, (pin, (name, colour)) in enumerate(zip(pins, wires.items(), strict=True)):
        y = 78 + 30 * row
        yield from (line([(230, y), (390, y)], colour, 4), text(220, y + 5, pin, anchor="end"))
        yield text(400, y + 5, name, "#fff", anchor="start")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    save("axes", 4 * PANEL_PX, 300, axes_and_signs())
    save("mounting", 3 * PANEL_PX, 300, mounting())
    save("events", 800, 320, spins_tricks_and_turns())
    save(
        "raspberry-pi", 560, 210, wiring("Raspberry Pi", ["pin 1, 3.3 V", "pin 6, ground", "pin 3, SDA", "pin 5, SCL"])
    )
    save("arduino", 560, 210, wiring("Arduino", ["3.3 V", "GND", "SDA (A4 on an Uno)", "SCL (A5 on an Uno)"]))


if __name__ == "__main__":
    main()
