"""Each scenario as an endless run of moves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from random import Random

from imu_service.simulation import moves
from imu_service.simulation.motion import Move, Vector, X, Y, Z
from imu_service.simulation.settings import SCENARIOS, Simulation

PAUSE_S = 0.8  # well over the longest stop inside a spin, so that the true spins are beyond dispute
CURVE_DPS = 50.0  # a skater at 4 m/s on a circle of 4.6 m


def scenario_moves(settings: Simulation) -> Iterable[Move]:
    # Python, unlike NumPy, promises the same `random()` for a seed in every version. `uniform` only scales it.
    random = Random(settings.seed)
    rate_dps = settings.rate or SCENARIOS[settings.scenario].rate_dps or 0.0
    scenarios: dict[str, Callable[[], Iterable[Move]]] = {
        "demo": lambda: _demo(random),
        "turntable": lambda: [moves.endless_spin(rate_dps)],
        "wobble": lambda: _wobble(rate_dps),
        "tumble": lambda: _tumble(random, rate_dps),
        "skater": lambda: _skater(random),
        "somersault": lambda: _somersaults(random),
        "rest": lambda: [moves.rest(math.inf)],
        "helix": lambda: [moves.helix(rate_dps)],
    }
    return scenarios[settings.scenario]()


def _wobble(rate_dps: float) -> Iterator[Move]:
    # A slow spin needs a longer rest to end it: more than the time that it takes for 30°.
    return itertools.cycle([moves.rest(max(1.0, 120 / rate_dps)), moves.wobbling_spin(4, rate_dps)])


def _tumble(random: Random, rate_dps: float) -> Iterator[Move]:
    for axis in itertools.cycle([X, Y, Z]):
        yield moves.turn(axis, _either_way(random) * random.uniform(70, 100), rate_dps)


def _skater(random: Random) -> Iterator[Move]:
    for degrees in itertools.cycle([360, 540, 720, 900]):
        yield moves.glide(random.uniform(2, 3), CURVE_DPS)
        yield moves.jump_on_a_curve(degrees, random.uniform(0.62, 0.68), CURVE_DPS)


def _somersaults(random: Random) -> Iterator[Move]:
    """The one and a half is a dive: it ends head down, and the next brings the body upright again."""
    for flip_deg, twist_deg in itertools.cycle([(540, 720), (540, 360), (360, 360), (720, 720), (360, 720)]):
        yield moves.rest(random.uniform(1.5, 2))
        yield moves.twisting_somersault(flip_deg, twist_deg, flip_deg / random.uniform(280, 340))


def _demo(random: Random) -> Iterator[Move]:
    """The same opening for every seed, then every figure once a round. Each starts and ends level."""
    yield from (moves.rest(0.5), moves.spin(Z, 360, 320), moves.rest(PAUSE_S))
    while True:
        for figure in sorted(_FIGURES, key=lambda _: random.random()):
            for move in figure(random):
                yield from (move, moves.rest(PAUSE_S))


def _pirouette(random: Random) -> list[Move]:
    return [moves.spin(Z, _either_way(random) * 90 * _whole(random, 3, 12), random.uniform(250, 600))]


def _flip(random: Random) -> list[Move]:
    return [moves.spin(Y, _either_way(random) * 360, random.uniform(300, 600))]


def _barrel_roll(random: Random) -> list[Move]:
    return [moves.spin(X, _either_way(random) * 360 * _whole(random, 1, 2), random.uniform(300, 600))]


def _corkscrew(random: Random) -> list[Move]:
    axis = _direction(random.uniform(0, 360), _either_way(random) * random.uniform(25, 55))
    return [moves.spin(axis, 360 * _whole(random, 1, 2), random.uniform(250, 500))]


def _leaning_spin(random: Random) -> list[Move]:
    """Nose up, about the vertical, and level again."""
    lean = random.uniform(20, 45)
    about_vertical = moves.spin(_direction(0, 90 - lean), _either_way(random) * 180 * _whole(random, 2, 4), 300)
    return [moves.turn(Y, -lean, 70), about_vertical, moves.turn(Y, lean, 70)]


def _plate(random: Random) -> list[Move]:
    return [moves.wobbling_spin(_whole(random, 2, 4), random.uniform(400, 650))]


def _sway(random: Random) -> list[Move]:
    return [moves.sway(random.uniform(3.5, 5), random.uniform(20, 35))]


_FIGURES = _pirouette, _flip, _barrel_roll, _corkscrew, _leaning_spin, _plate, _sway


def _either_way(random: Random) -> int:
    return 1 if random.random() < 0.5 else -1


def _whole(random: Random, low: int, high: int) -> int:
    return low + int(random.random() * (high - low + 1))


def _direction(azimuth_deg: float, elevation_deg: float) -> Vector:
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    return math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)
