"""From the chosen hypothesis to the verdict: what each fact rests on, what was checked, and what is in doubt."""

from __future__ import annotations

from imu_drivers import doubts
from imu_drivers.doubts import ANGLE_TOPICS
from imu_drivers.provenance import Basis
from imu_drivers.readings import Floats
from imu_service.core.convention import Setting, convention_of
from imu_service.core.judge.candidates import SHIFTED_LABELS, is_guessed
from imu_service.core.judge.excerpt import Excerpt
from imu_service.core.judge.fits import Measurement
from imu_service.core.judge.forms import SAME_AXES
from imu_service.core.judge.hypotheses import MAX_GRAVITY_MISFIT_DEG, MAX_GYRO_MISFIT_DEG, Choice, Hypotheses
from imu_service.core.judge.verdict import Verdict, as_flags
from imu_service.core.options import Options

MAX_GYRO_STEP_S = 0.11  # a gyro that is sampled more slowly misses too much to be held against the attitude
MAX_SCALE_ERROR = 0.1  # up to this, gyro and attitude turn equally far, even if not about the same axes
ENOUGH_VARIETY = 0.5  # with less, a wrong form may still pass

_SHIFTED = "w, x, y, z under the labels x, y, z, w (see --columns)"


def settle_attitude(excerpt: Excerpt, accel_g: Floats | None, options: Options, verdict: Verdict) -> Measurement | None:
    """Fills in the verdict, and gives the gyro's scale if the attitude shows it."""
    hypotheses = Hypotheses(excerpt, accel_g, options)
    choice = hypotheses.choose()
    verdict.form = hypotheses.candidates.forms[choice.place[0]]
    measured = hypotheses.windows.gyro_scale(choice.place[0])
    turns_as_far = measured is not None and measured.error < MAX_SCALE_ERROR
    _report_instruments(hypotheses, choice, turns_as_far, verdict)
    for name in hypotheses.facts:
        _report_fact(name, hypotheses, choice, verdict)
    if choice.better:
        _report_wrong_flag(hypotheses, choice.place, choice.better, verdict)
    else:
        _report_wrong_source(hypotheses, choice.place, verdict)
    verdict.convention = convention_of(verdict.settled, excerpt.description, options)
    if verdict.convention.north:
        verdict.settled["north"] = Setting(verdict.convention.north, "given" if options.world_axes[1] else "declared")
    variety = max((fit.variety for fit in (hypotheses.gyro, hypotheses.gravity) if fit), default=0.0)
    verdict.wants_more = bool(excerpt.gyro or excerpt.accel) and variety < ENOUGH_VARIETY
    return measured if turns_as_far or "gyro" in verdict.checked else None


def _report_instruments(hypotheses: Hypotheses, choice: Choice, turns_as_far: bool, verdict: Verdict) -> None:
    """Each confirms the attitude, or has other axes, or speaks against it, or has nothing to say."""
    (form, up), gyro, gravity = choice.place, hypotheses.gyro, hypotheses.gravity
    foreign, against = [], []
    if gravity and choice.accel_map != SAME_AXES:
        foreign.append("accelerometer")
        verdict.accel = None
    elif gravity and gravity.misfit_deg[form, SAME_AXES, up] <= MAX_GRAVITY_MISFIT_DEG:
        verdict.checked.append("gravity")
    elif gravity or hypotheses.gravity_is_unexplained:
        against.append("accelerometer")
    if gyro and choice.gyro_map != SAME_AXES:
        foreign.insert(0, "gyro")
        verdict.gyro = None
    elif gyro and gyro.misfit_deg[form, SAME_AXES] <= MAX_GYRO_MISFIT_DEG:
        verdict.checked.insert(0, "gyro")
    elif (gyro or hypotheses.gyro_is_unexplained) and hypotheses.excerpt.step_s <= MAX_GYRO_STEP_S:
        against[:0] = [] if verdict.checked else ["gyro"]  # else it is the gyro that nothing confirms
    verdict.keeps_mag = not foreign  # nothing checks its axes, and it is likely to share theirs
    if choice.better:
        return
    if foreign:
        verdict.notes.append(
            f"the axes of the {' and the '.join(foreign)} are not the attitude's, so those readings are left out"
        )
    if against:
        turns_otherwise = "gyro" in against and not turns_as_far
        kind = doubts.ATTITUDE_TURNS_UNEXPLAINED if turns_otherwise else doubts.ATTITUDE_UNEXPLAINED
        verdict.doubt(kind, sensors=" or the ".join(against))


def _report_fact(name: str, hypotheses: Hypotheses, choice: Choice, verdict: Verdict) -> None:
    value, excerpt = hypotheses.values(choice.place)[name], hypotheses.excerpt
    is_expected = value == hypotheses.values(hypotheses.expected)[name]
    is_stated, rivals = is_expected and _is_stated(name, excerpt), hypotheses.rivals(name, choice)
    has_rivals = (rivals & choice.favoured if is_stated else rivals).any()  # what is stated needs data against it
    basis: Basis = "assumed"
    if name in hypotheses.given:
        basis = "given"
    elif is_stated and not has_rivals:
        basis = "declared"
    elif not has_rivals and (hypotheses.is_shown(name, choice) or not (is_expected or name == "up")):
        # Rivals that differ in an earlier fact too get no doubt of their own here, but they leave this one open.
        is_open = name != "euler" and (choice.plausible & hypotheses.differs(name, choice.place)).any()
        basis = "assumed" if is_open else "inferred"
    if value != SHIFTED_LABELS:
        verdict.settled[name] = Setting(value, basis)
    if basis != "assumed" or (name == "euler" and verdict.checked and not has_rivals):
        verdict.resolved |= set(ANGLE_TOPICS) if name == "euler" and basis != "declared" else {name}
    elif has_rivals or name == "up":
        _doubt_fact(name, value, hypotheses, bool(has_rivals), verdict)


def _doubt_fact(name: str, value: str | bool, hypotheses: Hypotheses, has_rivals: bool, verdict: Verdict) -> None:
    kind = (doubts.MOTION_DOES_NOT_SHOW if hypotheses.gyro or hypotheses.gravity else doubts.NOTHING_SHOWS)[name]
    if name == "up" and value == "+z" and not (has_rivals and hypotheses.gravity):
        kind = doubts.UP_BY_DEFAULT
    if name == "up" and is_guessed(hypotheses.excerpt) and "euler" not in hypotheses.given and not verdict.checked:
        kind = doubts.UP_OF_GUESSED_ANGLES[kind]
    verdict.doubt(kind, assumed=as_flags({name: value}))


def _report_wrong_flag(
    hypotheses: Hypotheses, chosen: tuple[int, int], better: tuple[int, int], verdict: Verdict
) -> None:
    found = _changes(hypotheses, chosen, better)
    name = next(name for name in found if name in hypotheses.given)
    verdict.doubt(
        doubts.WRONG_FLAG[name],
        given=as_flags({name: hypotheses.given[name]}),
        found=_SHIFTED if SHIFTED_LABELS in found.values() else as_flags(found),
    )


def _report_wrong_source(hypotheses: Hypotheses, chosen: tuple[int, int], verdict: Verdict) -> None:
    found = {
        name: value
        for name, value in _changes(hypotheses, hypotheses.expected, chosen).items()
        if name not in hypotheses.given and _is_stated(name, hypotheses.excerpt)
    }
    if found:
        verdict.notes.append(
            "the gyro or accelerometer contradicts what the source declares, so it is read as "
            + (_SHIFTED if SHIFTED_LABELS in found.values() else f"with {as_flags(found)}; a flag overrides that")
        )


def _changes(hypotheses: Hypotheses, before: tuple[int, int], after: tuple[int, int]) -> dict[str, str | bool]:
    old = hypotheses.values(before)
    return {name: value for name, value in hypotheses.values(after).items() if value != old[name]}


def _is_stated(name: str, excerpt: Excerpt) -> bool:
    if name == "euler":
        return not is_guessed(excerpt)
    return excerpt.claim_doubt(name) is None and getattr(excerpt.description, name, True) is not None
