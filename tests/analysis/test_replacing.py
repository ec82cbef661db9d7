"""An output replaces only an empty file, or an earlier output of the same command and kind."""

import shutil
import zipfile
from pathlib import Path

import pytest

from imu_service.cli.main import main

V1 = Path(__file__).parents[1] / "compatibility" / "v1"
V2 = V1.with_name("v2")
OUTPUTS = [
    *(("--out", extension) for extension in (".csv", ".parquet", ".jsonl", ".xlsx", ".tum", ".mcap")),
    *((flag, extension) for flag in ("--spins", "--tricks") for extension in (".csv", ".parquet", ".xlsx")),
    ("--report", ".html"),
]


def backups():
    return {path.name: path.read_bytes() for path in Path().glob("*.bak*")}


def test_a_forgotten_name_loses_no_recording(command, take):
    shutil.copy(take, "a.csv")
    done = command("--spins", "a.csv", "take.csv")
    assert (done.code, backups()) == (0, {"a.csv.bak": take.read_bytes()})
    assert "warning: a.csv held something else, which is now a.csv.bak" in done.err
    assert Path("a.csv").read_text().startswith("file,sensor,")


@pytest.mark.parametrize(("flag", "extension"), OUTPUTS)
def test_only_an_empty_file_or_an_earlier_output_is_replaced(command, take, flag, extension):
    (path := Path(f"out{extension}")).touch()
    for _ in range(2):
        done = command(take, flag, path)
        assert (done.code, ".bak" in done.err, backups()) == (0, False, {})
    others = {
        f"{path}.bak": b"mine",
        f"{path}.bak.2": b"PAR1 broken",
        f"{path}.bak.3": b"PK\x03\x04",
        f"{path}.bak.4": b"{\xff",
    }
    for content in others.values():
        path.write_bytes(content)
        assert command(take, flag, path).code == 0
    assert backups() == others


@pytest.mark.parametrize("extension", [".csv", ".parquet", ".xlsx"])
def test_an_output_of_another_kind_is_kept(command, take, extension):
    for flag in ("--out", "--spins", "--tricks", "--out"):
        command(take, flag, f"out{extension}")
    assert len(backups()) == 3


def test_a_live_recording_is_kept_although_it_has_an_exports_columns(command, take):
    assert main(["record", str(take), "new.csv"]) == 0
    shutil.copy(V1 / "recording.csv", "v1.csv")
    shutil.copy(V2 / "recording.csv", "v2.csv")
    names = ("new.csv", "v1.csv", "v2.csv")
    recordings = {f"{name}.bak": Path(name).read_bytes() for name in names}
    for name in names:
        command(take, "--out", name)
    assert backups() == recordings


def test_a_workbook_that_was_saved_since_is_kept(command, take):
    command(take, "--spins", "ours.xlsx")
    with zipfile.ZipFile("ours.xlsx") as ours, zipfile.ZipFile("saved.xlsx", "w") as saved:
        for name in ours.namelist():
            modified = b'<dcterms:modified xsi:type="dcterms:W3CDTF">'
            saved.writestr(name, ours.read(name).replace(modified + b"2", modified + b"3"))
    command(take, "--spins", "saved.xlsx")
    assert list(backups()) == ["saved.xlsx.bak"]


def test_a_worker_tells_of_the_file_that_it_set_aside(command, take, pair):
    Path("pair-spins.csv").write_text("mine")
    done = command(take, pair, "--spins", "{name}-spins.csv", "--jobs", 2)
    assert ("pair-spins.csv.bak" in done.err, backups()) == (True, {"pair-spins.csv.bak": b"mine"})


def test_simulate_keeps_a_recording_and_replaces_its_own_file(command, take, capsys):
    content = take.read_bytes()
    for _ in range(2):
        assert main(["simulate", "rest", "--out", "take.csv", "--duration", "1"]) == 0
    assert (capsys.readouterr().err.count("take.csv.bak"), backups()) == (1, {"take.csv.bak": content})
