import csv
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from imu_service.analysis import batch
from imu_service.analysis import job as job_module
from imu_service.analysis.batch import run_in_parallel, worker_count
from imu_service.analysis.job import Job
from imu_service.core.options import Options
from imu_service.export.columns import EVENT_COLUMNS
from tests.support.cli import COMMAND, run, summaries, until
from tests.support.explorer import has_ended
from tests.support.takes import states_of, turning, write_states, write_take

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs named pipes, signals or terminals")


def test_spins_are_told_in_words(command, take):
    done = command(take, "--trick-rate", 1000)
    spin, flip = (" ".join(line.split()) for line in done.out.splitlines()[-2:])
    assert spin.startswith("1 0.99 s spin 716° 1.99 2.00 s 358°/s 358°/s counter-clockwise from above +z")
    assert "360° 1.00 1.00 s 360°/s 360°/s flip or roll" in flip
    assert done.code == 0


def test_a_flag_on_a_spin_is_explained(command, tmp_path):
    t, quaternion = turning(("z", -720, 2))
    out = command(write_take(tmp_path / "a.csv", t[:250], quaternion[:250])).out
    assert " clockwise from above" in out
    assert "cut off: the data begins, ends or breaks during the spin" in out


def test_warnings_go_to_stderr(command, tmp_path):
    (tmp_path / "bare.csv").write_text("qw,qx,qy,qz\n" + "1,0,0,0\n" * 30)
    done = command("bare.csv", "--json")
    assert done.err.startswith("warning: bare.csv: ")
    assert "--hz" in done.err
    assert (done.code, done.lines[0]["samples"]) == (0, 30)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_the_rest(take, pair, tmp_path, jobs):
    (tmp_path / "empty.csv").touch()
    files = [pair, tmp_path / "missing.csv", take, tmp_path / "empty.csv", take]
    lines = summaries(*files, "--jobs", jobs)
    assert [(Path(line["file"]).stem, line.get("sensor"), "error" in line) for line in lines] == [
        ("pair", "wrist", False),
        ("pair", "ankle", False),
        ("missing", None, True),
        ("take", "imu0", False),
        ("empty", None, True),
        ("take", "imu0", False),
    ]


def test_a_bad_file_gets_one_line_and_exit_1(command, take):
    done = command("missing.csv", take)
    assert (done.code, done.err.count("missing.csv"), "716°" in done.out) == (1, 1, True)


def test_a_pattern_that_the_shell_left_is_expanded(command, take, pair):
    assert [line["file"] for line in command("*.csv", "--json").lines] == ["pair.csv", "pair.csv", "take.csv"]


def test_a_fault_of_ours_does_not_stop_the_rest(command, take, pair, monkeypatch):
    summarize = job_module.summarize
    monkeypatch.setattr(
        job_module, "summarize", lambda path, *a, **k: 1 / 0 if path == take else summarize(path, *a, **k)
    )
    done = command(take, pair, "--json")
    assert "ZeroDivisionError" in done.lines[0]["error"]
    assert (done.code, len(done.lines)) == (1, 3)


@posix_only
def test_a_worker_that_dies_fails_only_its_own_file(take, tmp_path):
    os.mkfifo(stuck := tmp_path / "stuck.csv")
    (out := tmp_path / "out").mkdir()
    jobs = [Job(path, Options(), {}, None, {"out": out / path.name}, None, False) for path in (stuck, take)]

    def kill_worker():
        until(lambda: list(out.iterdir()), "the draft")
        multiprocessing.active_children()[0].kill()

    threading.Thread(target=kill_worker).start()
    dead, alive = run_in_parallel(jobs, 1)
    assert "died" in dead.error
    assert len(alive.summaries[0].spins) == 2
    assert [path.name for path in out.iterdir()] == ["take.csv"]


def test_stdin_is_a_recording(take):
    assert len(summaries("-", input=take.read_text())[0]["spins"]) == 2


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_stopped_command_leaves_the_old_file_and_no_draft(take, tmp_path, name):
    (out := tmp_path / "old.csv").write_text("old")
    before = set(tmp_path.iterdir())
    with subprocess.Popen([*COMMAND, "replay", "-", "--out", out], stdin=subprocess.PIPE) as process:
        process.stdin.write(take.read_bytes())
        process.stdin.flush()
        until(lambda: list(tmp_path.glob(".*/draft")), "the draft")
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == 128 + getattr(signal, name)
    assert (out.read_text(), set(tmp_path.iterdir())) == ("old", before)


@posix_only
@pytest.mark.parametrize("moment", ["while the workers start", "while they write"])
def test_ctrl_c_leaves_no_worker_no_draft_and_no_traceback(tmp_path, moment):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("qw,qx,qy,qz\n" + "1,0,0,0\n" * 2_000_000)
    call = [*COMMAND, "replay", "a.csv", "b.csv", "--hz", "100", "--jobs", "2", "--out", "{name}.jsonl"]
    with psutil.Popen(call, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True) as process:
        until(lambda: len(process.children()) >= 2, "the workers")
        if moment == "while they write":
            until(lambda: list(tmp_path.glob(".*/draft")), "a draft")
        children = process.children()
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read(), process.wait(30)) == (b"", 130)
    until(lambda: all(map(has_ended, children)), "its processes have gone")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv"]


@posix_only
def test_a_read_that_never_returns_does_not_keep_the_command_from_stopping(take):
    script = (
        "import threading, imu_service.analysis.job as job, imu_service.cli.main as cli;"
        "job.open_recording = lambda *_, **__: print(flush=True) or threading.Event().wait(); cli.main()"
    )
    with subprocess.Popen([sys.executable, "-c", script, "replay", take], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.terminate()
            assert process.wait(30) == 128 + signal.SIGTERM
        finally:
            process.kill()


@posix_only
def test_progress_shows_only_on_a_terminal(take):
    show_at_once = "import imu_service.cli.progress as p, imu_service.cli.main as m; p.DELAY_S = 0; m.main()"
    call = [sys.executable, "-c", show_at_once, "replay", take, "--order", "wxyz", "--up", "+z"]
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    on_terminal = subprocess.run(call, stdout=subprocess.PIPE, stderr=theirs, env=environment, check=True)
    os.write(theirs, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(ours, 65_536)
    os.close(ours), os.close(theirs)
    piped = subprocess.run(call, capture_output=True, check=True)
    assert b"take.csv" in shown
    assert (piped.stderr, piped.stdout) == (b"", on_terminal.stdout)


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--out", "a.ods"], ".parquet"),
        (["--spins", "a.json"], ".csv"),
        (["--report", "a.pdf"], ".html"),
        (["--out", "nowhere/a.csv"], "no folder"),
        (["--out", "folder.csv"], "a folder"),
        (["--out", "a" * 300 + ".csv"], "another name"),
        (["--out", "a.csv", "--spins", "./a.csv"], "twice"),
        (["other.csv", "--out", "a.csv"], "{name}"),
        (["--resample", "10"], "--out"),
        (["-", "-"], "once"),
        (["--tricks", "a.json"], ".xlsx"),
        (["--from", "3", "--to", "2"], "later than"),
        (["--from", "noon"], "seconds"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(command, take, tmp_path, flags, says):
    (tmp_path / "folder.csv").mkdir()
    done = command(take, *flags)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert says in done.err
    assert {path.name for path in tmp_path.iterdir()} == {"take.csv", "folder.csv"}


@posix_only
@pytest.mark.parametrize("flag", ["--out", "--spins"])
@pytest.mark.parametrize("name", ["take.csv", "sub/../take.csv", "soft.csv", "hard.csv", "{name}.csv"])
def test_an_input_is_never_replaced(command, take, tmp_path, flag, name):
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.csv").symlink_to(take)
    (tmp_path / "hard.csv").hardlink_to(take)
    content = take.read_bytes()
    done = command(take, flag, name)
    assert (done.code, "is an input" in done.err, take.read_bytes()) == (2, True, content)


def test_a_file_in_an_input_folder_or_behind_stdin_is_an_input(command, take, tmp_path):
    assert "is an input" in command(tmp_path, "--out", take).err
    with take.open() as file:
        assert "is an input" in run("replay", "-", "--out", take, stdin=file).stderr


def test_a_file_that_is_read_beside_the_named_one_is_an_input(command, take, tmp_path):
    named, gyro = take.rename(tmp_path / "run_Quaternion.csv"), tmp_path / "run_Gyroscope.csv"
    gyro.write_text("t,x,y,z\n0,1,2,3\n")
    assert ("is an input" in command(named, "--out", gyro).err, gyro.read_text()) == (True, "t,x,y,z\n0,1,2,3\n")
    assert command(named, "--out", gyro.rename(tmp_path / "other_Gyroscope.csv")).code == 0


@pytest.mark.parametrize("name", ["#1", "% left", "//arm", '"#1"'])
def test_a_sensor_named_like_a_comment_keeps_its_rows(command, tmp_path, name):
    states = states_of(*turning(("z", 360, 1)), name)
    (summary,) = command(write_states(tmp_path / "own.csv", states), "--json").lines
    assert (summary["sensor"], summary["samples"]) == (name, len(states))


def test_a_failed_replay_leaves_the_old_files(command, tmp_path):
    old = [tmp_path / name for name in ("out.parquet", "spins.csv", "report.html")]
    for path in old:
        path.write_text("old")
    assert command("missing.csv", "--out", old[0], "--spins", old[1], "--report", old[2]).code == 1
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(old, "old")


@posix_only
@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.jsonl", "out.mcap", "out.xlsx", "out.tum"])
def test_a_full_disk_gets_one_line_and_leaves_nothing(take, tmp_path, name):
    def limit_files():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    done = run("replay", take, "--out", tmp_path / name, preexec_fn=limit_files)
    assert (done.returncode, done.stderr.count("\n"), "can't write" in done.stderr) == (1, 1, True)
    assert list(tmp_path.iterdir()) == [take]


def test_several_recordings_get_their_own_files_or_share_one(command, take, tmp_path):
    for day in ("mon", "tue"):
        (tmp_path / day).mkdir()
        (tmp_path / day / "imu.csv").write_bytes(take.read_bytes())
    done = command(
        "mon/imu.csv", "tue/imu.csv", "gone.csv", "--out", "{name}.tum", "--spins", "all.csv", "--report", "all.html"
    )
    assert done.code == 1
    assert sorted(path.name for path in tmp_path.glob("*.tum")) == ["mon-imu.tum", "tue-imu.tum"]
    with Path("all.csv").open() as file:
        rows = [(Path(row["file"]).parent.name, row["id"]) for row in csv.DictReader(file)]
    assert rows == [("mon", "1"), ("mon", "2"), ("tue", "1"), ("tue", "2")]
    page = Path("all.html").read_text(encoding="utf-8")
    assert (page.count("<h2"), "gone.csv" in page) == (2, True)


def test_the_table_of_spins_agrees_with_the_json(command, take):
    spins = command(take, "--json", "--spins", "spins.csv").lines[0]["spins"]
    with Path("spins.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["direction"] for row in rows] == ["counter-clockwise from above", "flip or roll"]
    for spin, row in zip(spins, rows, strict=True):
        spin |= {
            f"{name}_{axis}": spin[name][i] for name in ("body_axis", "world_axis") for i, axis in enumerate("xyz")
        }
        spin["turns"] = spin["degrees"] / 360
        assert row["about"] == spin["about"] == "body"
        for name in {*EVENT_COLUMNS["spins"][:-6], "turns"} - {"file", "sensor", "direction", "flags", "start_unix"}:
            assert float(row[name]) == pytest.approx(spin[name], abs=1e-6), name


def test_a_config_file_sets_options_for_each_sensor(command, pair):
    Path("imu.toml").write_text("[sensors.wrist]\nmin_degrees = 500\n")
    assert [len(line["spins"]) for line in command(pair, "--json", "--config", "imu.toml").lines] == [0, 1]


def test_help_and_a_plain_replay_import_only_what_they_need(take):
    def imported(*args):
        done = run("replay", *args, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}

    assert "numpy" not in imported("--help")
    assert {"numpy", "rich", "mcap", "imu_service.analysis.report", "xlsxwriter", "pandas"} & imported(take) == {
        "numpy"
    }


def test_workers_start_only_where_they_pay(take, monkeypatch):
    monkeypatch.setattr(batch, "_cores", lambda: 4)
    job, piped = Job(take, Options()), Job(Path("-"), Options())
    assert [max(1, worker_count([job] * files, None)) for files in (1, 2, 100)] == [1, 1, 4]
    assert (worker_count([job] * 3, 8), worker_count([job, piped], 8)) == (3, 1)


@pytest.mark.parametrize("takes", [1, 5])
def test_a_folder_gives_the_same_from_several_workers_as_from_one(command, tmp_path, takes):
    (folder := tmp_path / "takes").mkdir()
    for number in range(takes):
        write_take(folder / f"{number}.csv", *turning(("z", 200 + 100 * number, 1)))
    (folder / "empty.csv").touch()
    alone, shared = (command(folder, "--json", "--jobs", jobs, "--spins", f"{jobs}.csv") for jobs in (1, 2))
    assert (shared.code, shared.out, Path("2.csv").read_text()) == (0, alone.out, Path("1.csv").read_text())
    assert [round(line["spins"][0]["degrees"]) for line in shared.lines] == [200, 300, 400, 500, 600][:takes]
