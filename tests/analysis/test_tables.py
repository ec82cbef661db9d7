"""Results for spreadsheets and notebooks, and frames as input."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

from imu_service import InputError, OptionError, replay
from imu_service.export import workbook
from tests.support.notices import notices
from tests.support.takes import about_z, turning, write_states

ROOT = Path(__file__).parents[2]


@pytest.fixture
def table():
    t, quaternion = turning(("z", 716, 2), ("x", 360, 1))
    return pd.DataFrame({"time_s": t, **dict(zip(("qw", "qx", "qy", "qz"), quaternion.T, strict=True))})


def test_a_jump_is_one_row(command, take):
    tricks = command(take, "--json").lines[0]["tricks"]
    rows = [line for line in command(take).out.splitlines() if re.match(r"\s+\d", line)]
    assert len(rows) == len(tricks) == 2
    for row, trick in zip(rows, tricks, strict=True):
        figures = (
            f"{trick['start_t']:.2f} s",
            trick["label"],
            f"{trick['degrees']:.0f}°",
            f"{trick['degrees'] / 360:.2f}",
        )
        assert " ".join(figures) in " ".join(row.split())


@pytest.mark.parametrize("kind", ["spins", "tricks"])
def test_every_table_of_events_holds_the_same(command, take, kind):
    for extension in (".csv", ".parquet", ".xlsx"):
        events = command(take, "--json", f"--{kind}", f"out{extension}").lines[0][kind]
    frame, text, parquet = replay(take).to_pandas(kind), pd.read_csv("out.csv"), pl.read_parquet("out.parquet")
    sheet = pl.read_excel("out.xlsx", drop_empty_cols=False)
    assert list(frame.columns) == list(text.columns) == parquet.columns
    assert set(sheet.columns) == set(parquet.columns)
    for each in (frame, text, parquet):
        assert list(each["turns"]) == approx([event["degrees"] / 360 for event in events], abs=1e-6)
        assert list(each["world_axis_x"]) == approx([0, 1], abs=1e-3)
    assert [name for name in sheet.columns[:5] if name != "label"][:4] == ["start_t", "degrees", "turns", "duration_s"]
    assert list(sheet["degrees"]) == [round(event["degrees"]) for event in events]


@pytest.mark.parametrize("extension", [".csv", ".parquet", ".xlsx"])
def test_a_table_with_no_events_has_its_columns(command, take, extension):
    assert command(take, "--spins", f"out{extension}", "--min-degrees", 9000).code == 0
    read = {".csv": pl.read_csv, ".parquet": pl.read_parquet}.get(extension)
    table = read(f"out{extension}") if read else pl.read_excel("out.xlsx", raise_if_empty=False, drop_empty_cols=False)
    assert (len(table), "turns" in table.columns) == (0, True)
    assert replay(take, min_degrees=9000).to_pandas()["degrees"].dtype == float


def test_names_stay_text_in_a_workbook(command, tmp_path):
    names, t = ["=1+1", "{=A1}", "007", "http://a.example", "手首", "<r>&</r>"], np.arange(120) / 100
    write_states(tmp_path / "in.csv", *(about_z(t, 200 * t, sensor=name) for name in names))
    command("in.csv", "--out", "states.xlsx", "--spins", "spins.xlsx")
    for file in ("states.xlsx", "spins.xlsx"):
        assert list(pl.read_excel(file)["sensor"].str.strip_chars().unique(maintain_order=True)) == names
        assert not re.search(b"<f[ >]|hyperlink", zipfile.ZipFile(file).read("xl/worksheets/sheet1.xml"))


@pytest.mark.parametrize(("flag", "rows"), [("--out", 600), ("--spins", 2)])
def test_more_rows_than_excel_holds_are_refused(command, take, monkeypatch, flag, rows):
    monkeypatch.setattr(workbook, "MAX_ROWS", rows - 1)
    done = command(take, flag, "out.xlsx")
    assert (done.code, ".parquet" in done.err, [path.name for path in Path().iterdir()]) == (1, True, ["take.csv"])
    monkeypatch.setattr(workbook, "MAX_ROWS", rows)
    assert command(take, flag, "out.xlsx").code == 0


def test_states_as_a_frame_are_the_numbers_of_an_export(command, take):
    command(take, "--out", "out.csv")
    frame = replay(take).states.to_pandas()
    assert {dtype.kind for dtype in frame.dtypes} == {"i", "f"}
    pd.testing.assert_frame_equal(frame, pd.read_csv("out.csv")[frame.columns], atol=1e-6)
    assert [round(spin.degrees) for spin in replay(frame).spins] == [716, 360]
    with pytest.raises(OptionError, match="tricks"):
        replay(take).to_pandas("states")


def with_clock(table, start, **kwargs):
    return table.drop(columns="time_s").assign(
        when=pd.Timestamp(start, **kwargs) + pd.to_timedelta(table["time_s"], "s")
    )


FRAMES = {
    "plain": (lambda table: table, None),
    "polars": (lambda table: pl.DataFrame(table.to_dict("list")), None),
    "lazy": (lambda table: pl.LazyFrame(table.to_dict("list")), None),
    "named index": (lambda table: table.set_index("time_s"), None),
    "unnamed index": (lambda table: table.set_index("time_s").rename_axis(None), None),
    "timedelta index": (
        lambda table: table.iloc[:, 1:].set_axis(pd.to_timedelta(table["time_s"].to_numpy(), "s")),
        None,
    ),
    "datetime column": (lambda table: with_clock(table, "2026-01-01"), 1_767_225_600),
    "datetime index with a zone": (
        lambda table: with_clock(table, "2026-01-01 09:00", tz="Asia/Tokyo").set_index("when").rename_axis(None),
        1_767_225_600,
    ),
    "nullable, with text": (lambda table: table.convert_dtypes().assign(note="a", ok=True, nothing=None), None),
    "shuffled row numbers": (lambda table: table.set_axis(np.random.default_rng(0).permutation(len(table))), None),
    "two levels of names": (
        lambda table: table.set_axis(
            pd.MultiIndex.from_tuples([("time_s", ""), *(("quat", q) for q in "wxyz")]), axis=1
        ),
        None,
    ),
    "a list in each cell": (
        lambda table: table[["time_s"]].assign(quaternion=list(table.iloc[:, 1:].to_numpy())),
        None,
    ),
}


@pytest.mark.parametrize("shape", FRAMES)
def test_a_frame_replays_like_its_file(table, shape):
    reshape, start_unix = FRAMES[shape]
    summary = replay(reshape(table), order="wxyz")
    assert [(spin.start_t, spin.degrees) for spin in summary.spins] == [approx((0.99, 716)), approx((3.99, 360))]
    assert (summary.first.unix, summary.clock, notices(summary)) == (start_unix, "device", [])


def test_a_frame_that_cannot_be_used_says_why(table):
    for unusable in (table[["time_s", "qw"]], table[:0], pd.DataFrame(), pd.concat([table, table], axis=1)):
        with pytest.raises(InputError, match="the frame"):
            replay(unusable)
    with pytest.raises(TypeError, match="Tracker"):
        replay(table.to_numpy())


def test_the_notebook_how_to(tmp_path):
    page = (ROOT / "docs/how-to/notebook.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    (tmp_path / "recordings").symlink_to(ROOT / "recordings")
    shown = subprocess.check_output([sys.executable, "-c", f"{code}\nprint(len(again.spins))"], cwd=tmp_path, text=True)
    assert int(shown.split()[-1]) == len(replay(ROOT / "recordings/demo.csv").spins)
    assert len(pd.read_csv(tmp_path / "spins.csv")) > 0
