"""Doubts show beside the figures that they concern, and outlive an export."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import imu_service
from imu_drivers.doubts import is_plain_default
from imu_drivers.provenance import UNKNOWN, Provenance
from imu_service import Doubt, InputError
from imu_service.cli.main import main
from imu_service.export.export import Export
from imu_service.export.output_file import whole_file
from imu_service.export.results import Results
from imu_service.export.state_csv import csv_header, csv_rows
from tests.support.cli import run
from tests.support.takes import states_of, turning

EXPORTS = [".csv", ".parquet", ".jsonl", ".xlsx", ".tum", ".mcap"]
MOVES = (("z", 716, 2), ("x", 360, 1))


@pytest.fixture
def untimed(tmp_path):
    """No clock, so that the times rest on a guess."""
    np.savetxt(tmp_path / "untimed.csv", turning(*MOVES)[1], "%.9f", ",", header="qw,qx,qy,qz", comments="")
    return tmp_path / "untimed.csv"


@pytest.fixture
def counts(tmp_path):
    """A raw gyro in counts that turns only about the vertical, so that nothing tells its scale."""
    t = np.arange(600) / 100
    rate = np.interp(t, [1, 1.2, 3, 3.2], [0, 11_790, 11_790, 0])
    gyro = np.outer(rate, [0, 0, 1]) + np.random.default_rng(0).integers(-3, 4, (len(t), 3))
    rows = np.column_stack([t, gyro.round(), np.tile([0, 0, 16_384], (len(t), 1))])
    np.savetxt(tmp_path / "counts.csv", rows, "%g", ",", header="time_s,gx,gy,gz,ax,ay,az", comments="")
    return tmp_path / "counts.csv"


def doubting(tmp_path, *affects, contradicted=False):
    """A file of ours that holds one doubt."""
    doubt = Doubt("gyro_unit", affects, "the <gyro> was guessed: give --gyro-unit", "--gyro-unit", contradicted)
    rows = csv_rows(states_of(*turning(*MOVES)), Provenance("inferred", True, ("gravity",), (doubt,)))
    (path := tmp_path / "doubted.csv").write_bytes(csv_header() + rows)
    return path


def trust(summary):
    return summary.convention.basis, summary.fused, summary.checked, summary.doubts


@pytest.mark.parametrize(
    ("quantity", "marked", "plain"),
    [
        ("time", ["5.99 s?", "100 Hz?", "0.99 s?", "358°/s?"], ["716° ", "1.99 counter", "above  "]),
        ("degrees", ["716°?", "1.99?", "Spins      2?", "358°/s?"], ["5.99 s,", "0.99 s "]),
        ("vertical", ["1.99? counter", "from above?"], ["716° ", "5.99 s,", "358°/s "]),
        ("samples", ["600 samples?"], ["716° ", "5.99 s,"]),
    ],
)
def test_a_doubted_figure_is_marked_where_it_stands(command, tmp_path, quantity, marked, plain):
    out = command(doubting(tmp_path, quantity), "--trick-rate", 1000).out
    assert [text for text in (*marked, *plain) if text not in out] == []
    assert "? the <gyro> was guessed: give --gyro-unit" in out
    assert ("fused by imu-service" in out, "Checked    against gravity" in out) == (True, True)


def test_what_is_stated_gets_no_mark(command, take):
    done = command(take, "--up", "+z", "--strict")
    assert (done.code, "?" in done.out, done.err) == (0, False, "")


def test_the_default_of_z_up_shows_only_beside_the_frame(command, take):
    done = command(take, "--strict")
    (line,) = [line for line in done.out.splitlines() if "?" in line]
    assert (done.code, done.err, line.split()[0], "--up" in line) == (0, "", "Frame", True)


def test_a_doubt_is_said_once_where_both_streams_meet(untimed):
    (doubt,) = [doubt for doubt in imu_service.replay(untimed).doubts if "time" in doubt.affects]
    assert run("replay", untimed, capture_output=False, stdout=-1, stderr=-2).stdout.count(doubt.message) == 1


def test_the_report_the_notebook_and_the_tables_tell_of_a_doubt(command, tmp_path):
    path = doubting(tmp_path, "degrees")
    command(path, "--report", "a.html", "--spins", "spins.csv", "--tricks", "tricks.csv", "--trick-rate", 359)
    for page in (Path("a.html").read_text(encoding="utf-8"), imu_service.replay(path, trick_rate=359)._repr_html_()):
        assert page.count("the &lt;gyro&gt; was guessed: give <code>--gyro-unit</code>") == 1
        assert (">716°?<" in page, "fused by imu-service" in page, "against gravity" in page) == (True,) * 3
    for name in ("spins.csv", "tricks.csv"):
        row = pd.read_csv(name).iloc[-1]
        assert list(row[["flags", "doubtful", "checked", "fused", "basis"]]) == [
            "doubtful",
            "degrees",
            "gravity",
            True,
            "inferred",
        ]
        assert "--gyro-unit" in row["doubts"]


@pytest.mark.parametrize(
    ("affects", "contradicted", "code"),
    [("time", False, 1), ("degrees", False, 1), ("samples", False, 1), ("vertical", False, 0), ("heading", True, 1)],
)
def test_strict(command, tmp_path, affects, contradicted, code):
    path = doubting(tmp_path, affects, contradicted=contradicted)
    done = command(path, "--strict", "--json", "--spins", "spins.csv")
    assert (done.code, "--strict" in done.err, command(path).code) == (code, bool(code), 0)
    assert len(done.lines[0]["spins"]) == len(pd.read_csv("spins.csv")) == 2


def test_strict_in_python(untimed):
    with pytest.raises(InputError, match="--hz"):
        imu_service.replay(untimed, strict=True)
    assert imu_service.replay(untimed, strict=True, hz=100).samples == 600


@pytest.mark.parametrize("extension", [*EXPORTS, "record"])
@pytest.mark.parametrize("source", ["untimed", "counts", "take"])
def test_an_export_does_not_make_a_guess_look_declared(command, request, source, extension):
    path = request.getfixturevalue(source)
    out = "out.csv" if extension == "record" else f"out{extension}"
    assert (main(["record", str(path), out]) if extension == "record" else command(path, "--out", out).code) == 0
    before, after = imu_service.replay(path), imu_service.replay(out)
    assert before.doubts
    assert trust(after) == trust(before)
    assert [spin.flags for spin in after.spins] == [spin.flags for spin in before.spins] != []


@pytest.mark.parametrize("extension", EXPORTS)
def test_a_doubt_that_arises_at_the_very_end_is_kept(tmp_path, extension):
    states, late = states_of(*turning(*MOVES)), Doubt("rows", ("samples", "degrees"), "most rows were rejected")
    with whole_file(path := tmp_path / f"out{extension}", "out", print) as file:
        export = Export(path, file, None)
        export(Results(states, provenance=Provenance("given")))
        export(Results(states[:0], provenance=Provenance("given", doubts=(late,)), is_last=True))
        export.finish([])
    summary = imu_service.replay(path)
    assert (summary.samples, summary.breaks, summary.doubts) == (600, 0, [late])
    assert [spin.flags for spin in summary.spins] == [("doubtful",)] * 2


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_table_opens_anywhere_with_no_options_and_keeps_earlier_versions_columns(command, untimed, version):
    command(untimed, "--out", "out.csv")
    with Path("out.csv").open() as file:
        rows = list(csv.reader(file))
    sample = Path(__file__).parents[1] / "compatibility" / version / "recording.csv"
    released = sample.read_text(encoding="utf-8").partition("\n")[0].split(",")
    assert (rows[0][: len(released)], set(map(len, rows))) == (released, {len(rows[0])})
    assert pd.read_csv("out.csv").shape == pl.read_csv("out.csv").shape == (600, len(rows[0]))
    assert all("time" in row[rows[0].index("doubtful")].split() for row in rows[1:])
    assert any(doubt["flag"] == "--hz" for doubt in json.loads(rows[1][rows[0].index("provenance")])["doubts"])


def test_a_table_that_was_edited_never_looks_sure(command, untimed):
    command(untimed, "--out", "out.csv")
    table = pd.read_csv("out.csv")
    table[130:470].to_csv("part.csv", index=False)
    table.drop(columns="provenance").to_csv("bare.csv", index=False)
    assert trust(imu_service.replay("part.csv")) == trust(imu_service.replay(untimed))
    assert trust(imu_service.replay("bare.csv")) == ("assumed", False, [], list(UNKNOWN.doubts))


def test_damaged_provenance_is_a_doubt_of_its_own():
    sound = Provenance("inferred", True, ("gyro",), (Doubt("up", ("vertical",), "手首", "--up", True),), live=True)
    text = sound.to_text()
    assert (Provenance.from_text(text), text.isascii()) == (sound, True)
    wrong_types = [re.sub(word, "[5]", text) for word in ('"inferred"', '"gyro"', '"up"', '"vertical"', '"--up"')]
    for damaged in (text[:-9], "", "null", "[]", "[" * 9000, '{"doubts": [1]}', *wrong_types):
        assert Provenance.from_text(damaged) is UNKNOWN
    assert replace(sound, doubts=()).doubted == ()


def test_a_doubt_is_no_warning_too_but_people_are_still_told(untimed):
    summary = imu_service.replay(untimed)
    [doubt] = [doubt for doubt in summary.doubts if "time" in doubt.affects]
    assert summary.warnings == []
    for command in ("replay", "identify"):
        done = run(command, untimed, "--json")
        assert (json.loads(done.stdout)["warnings"], done.stderr.count(doubt.message)) == ([], 1)


def test_the_plain_default_is_still_known_as_releases_stored_it():
    message = "nothing shows which way is up, so +z was assumed: set --up or --frame"
    stored = {"about": "up", "affects": ["vertical"], "message": message, "flag": "--up", "contradicted": False}
    assert is_plain_default(Doubt.from_json(stored))
    assert not is_plain_default(Doubt.from_json(stored | {"message": "z was taken to point down"}))
