"""A picture of each step, in plain ASCII so that any console shows it. The board is seen from the side."""

from __future__ import annotations

from imu_service.core.guide import GuideStep

_FLAT = r"""
         A
         ^
       __|__
    __[_____]__   chip on top
   |___________|
  ===============
"""
_TURNED_OVER = r"""
    ___________
   |___________|
      [_____]     chip below
  =======|=======
         v
         A
"""
_ON_EDGE = r"""
         A
         ^
        |"|_
        | |_]
        |_|
  ===============
"""
_ON_OPPOSITE_EDGE = r"""
        |"|_
        | |_]
        |_|
  =======|=======
         v
         A
"""
_TURN = r"""
        .--.
     __/____v_
  --|__|______|--> A   like a roast on a spit
       \    /
        '--'
"""
_WAVE = r"""
     .--.   .--.
    (    \ /    )
     >    X    <    a figure of eight
    (    / \    )
     '--'   '--'
"""


def picture_of(step: GuideStep) -> str:
    if step.kind != "face":
        return _WAVE if step.kind == "field" else _TURN.replace("A", step.name)
    sign, axis = step.name[0], step.name[1]
    up, down = (_FLAT, _TURNED_OVER) if axis == "z" else (_ON_EDGE, _ON_OPPOSITE_EDGE)
    return (up if sign == "+" else down).replace("A", axis)
