"""Tables for the terminal."""

from __future__ import annotations

from collections.abc import Container, Sequence

from imu_drivers.errors import printable


def table_lines(headings: Sequence[str], rows: Sequence[Sequence[str]], to_the_left: Container[str]) -> list[str]:
    """Columns are aligned right, but for those with these headings. A column with nothing in it is left out."""
    import tabulate

    columns = [list(map(printable, column)) for column in zip(headings, *rows, strict=True) if any(column[1:])]
    sides = ["left" if column[0] in to_the_left else "right" for column in columns]
    # The headings go in as a row, since tabulate would give them more room than they need.
    table = tabulate.tabulate(zip(*columns, strict=True), tablefmt="plain", colalign=sides, disable_numparse=True)
    return str(table).splitlines()
