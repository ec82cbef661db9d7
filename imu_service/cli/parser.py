"""An argument parser that answers a mistake with one line, where argparse would list every flag first."""

from __future__ import annotations

import argparse
import difflib
import glob
import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from imu_service.core.options import OptionError


class Parser(argparse.ArgumentParser):
    """It lists what is added to it, since argparse has no public way to ask."""

    def __init__(self, prog: str, description: str) -> None:
        self.flags: list[argparse.Action] = []
        self.repeatable: set[str] = set()  # the `dest` of each flag that may be given again and again
        self.operands: list[argparse.Action] = []
        super().__init__(prog, description=description, allow_abbrev=False)

    def add_argument(self, *names: Any, **details: Any) -> argparse.Action:
        return self._listed(super().add_argument, *names, **details)

    def section(self, title: str, description: str | None = None) -> Callable[..., argparse.Action]:
        """An `add_argument` for flags that --help shows under a title of their own."""
        return partial(self._listed, self.add_argument_group(title, description).add_argument)

    def _listed(self, add: Callable[..., argparse.Action], *names: Any, **details: Any) -> argparse.Action:
        action = add(*names, **details)
        (self.flags if action.option_strings else self.operands).append(action)
        if details.get("action") == "append":
            self.repeatable.add(action.dest)
        return action

    def error(self, message: str) -> NoReturn:
        # argparse's "argument --port: takes…" reads "--port takes…", as the other errors do.
        cause = re.sub(r"^argument (\S+):", r"\1", message)
        raise OptionError(f"{cause}: see `{self.prog} --help`")

    def parse_in_any_order(self, argv: list[str]) -> argparse.Namespace:
        args, left_over = self.parse_known_intermixed_args(argv)
        # Only a flag's name is repeated, since its value may be a secret.
        if unknown := [word.partition("=")[0] for word in left_over if re.match("-.", word)]:
            flags = [flag for action in self.flags for flag in action.option_strings]
            self.error(f"there is no flag {unknown[0]}{nearest(unknown[0], flags)}")
        if left_over:
            self.error(f"{left_over[0]!r} is one argument too many")
        return args


def nearest(mistyped: str, known: Iterable[str]) -> str:
    """A suggestion to put after a mistyped name, or nothing if no known one is like it."""
    by_letters = {name.lstrip("-"): name for name in known}
    matches = difflib.get_close_matches(mistyped.lstrip("-"), by_letters, n=1, cutoff=0.65)
    return f" (did you mean {by_letters[matches[0]]}?)" if matches else ""


def matching_paths(pattern: Path) -> list[Path]:
    """Windows shells leave `*.csv` to the program. A pattern that matches nothing comes back as it is."""
    found = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))  # noqa: PTH207
    return list(map(Path, found)) or [pattern]
