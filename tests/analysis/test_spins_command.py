"""`imu-service spins`, and what a running service prints."""

import json
import shutil
import time
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

from imu_service import replay
from imu_service.cli.main import main
from imu_service.cli.terminal import Terminal
from imu_service.core.events.event import Alert, Event
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher

V1 = Path(__file__).parents[1] / "compatibility" / "v1"
STORED = json.loads((V1 / "spins.json").read_text())


@pytest.fixture
def spins(capsys, tmp_path, monkeypatch):
    """The command, on a data folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    return lambda *args: (main(["spins", "--data", ".", *map(str, args)]), *capsys.readouterr())


def ids(done):
    return [json.loads(line)["id"] for line in done[1].splitlines()]


def test_a_released_store_is_listed_filtered_and_left_as_it_is(spins):
    shutil.copy(V1 / "spins.sqlite", ".")
    between = STORED[0]["start_unix"] + 1
    assert [ids(spins("--json", *flags)) for flags in ([], ["--min-degrees", 400], ["--sensor", "x"])] == [
        [1, 2],
        [1],
        [],
    ]
    assert [ids(spins("--json", flag, between)) for flag in ("--since", "--until")] == [[2], [1]]
    assert ids(spins("--json", "--since", "2020-01-01", "--until", "2099-01-01T00:00:00Z")) == [1, 2]
    Path("service.toml").write_text(f"port = 8001\nmin_degrees = 900\nsince = {between}")
    assert ids(spins("--json", "--config", "service.toml")) == [2]  # a spin's threshold is no filter
    first = " ".join(spins()[1].splitlines()[1].split())
    start = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(STORED[0]["start_unix"]))
    assert first.startswith(f"1 {start} wheel spin 720° 2.00 2.00 s")
    assert spins("--kind", "trick") == (0, "", "no stored trick matches\n")
    assert Path("spins.sqlite").read_bytes() == (V1 / "spins.sqlite").read_bytes()


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pl.read_csv), ("a.parquet", pl.read_parquet), ("a.xlsx", pl.read_excel)]
)
def test_an_export_replaces_only_its_own_kind(spins, name, read):
    shutil.copy(V1 / "spins.sqlite", ".")
    Path(name).write_text("mine")
    assert [spins("--out", name)[0] for _ in range(2)] == [0, 0]
    assert [path.read_text() for path in Path().glob("*.bak*")] == ["mine"]
    assert (list(read(name)["turns"]), read(name).columns[0]) == (pytest.approx([2, 1]), "start_utc")


def test_a_running_services_events_are_those_that_it_serves(spins, tmp_path):
    with serve("手首=sim:demo", "--speed", 20, "--data", tmp_path) as server:
        for kind in ("spin", "trick"):
            served = until(lambda kind=kind: server.get(f"/v1/{kind}s")[f"{kind}s"], f"a {kind}")
            assert json.loads(spins("--json", "--kind", kind, "--sensor", "手首")[1].splitlines()[0]) == served[0]
            assert f"{served[0]['degrees']:,.0f}°" in spins("--kind", kind)[1]
            assert spins("--kind", kind, "--out", f"{kind}s.csv")[0] == 0


def test_mistakes_get_one_line_and_make_nothing(spins):
    for flags, code in ([], 1), (["--out", "a.csv"], 1), (["--out", "a.pdf"], 2), (["--since", "soon"], 2):
        done = spins(*flags)
        assert (done[0], done[2].count("\n"), list(Path().iterdir())) == (code, 1, [])


def printed(capsys, *news):
    terminal = Terminal()
    for each in news:
        terminal.on_event(each) if isinstance(each, Event) else terminal.on_sensor(each)
    terminal.start()
    terminal.close()
    terminal._thread.join(30)
    return [text.splitlines() for text in capsys.readouterr()]


@pytest.mark.parametrize("order", [1, -1])
def test_the_service_prints_a_jump_once(capsys, take, order):
    summary = replay(take)
    jump = [Event("spin_end", summary.spins[0]), Event("trick", summary.tricks[0])][::order]
    out, _ = printed(capsys, *jump, Event("spin_end", summary.spins[1]))
    assert len(out) == 2
    assert out[0].endswith(summary.tricks[0].label)
    assert out[1] == "imu0: 360° (1.00 turns) flip or roll, in 1.00 s at 360°/s"


def test_the_service_marks_what_is_in_doubt_under_the_sensors_label(capsys, take):
    doubt = {"about": "gyro_unit", "affects": ["degrees"], "message": "give --gyro-unit"}
    sure = {
        "name": "imu0",
        "label": "手首",
        "source": "push",
        "status": "streaming",
        "fused": True,
        "checked": ["gravity"],
    }
    sure |= dict.fromkeys(("protocol", "baud", "message", "tare", "recording")) | {"doubts": [], "warnings": []}
    unsure = sure | {"checked": [], "doubts": [doubt]}
    spin = replace(replay(take).spins[0], flags=("doubtful",), peak_rate_dps=50)
    alert = Alert(1, "a1", "turns>3", "imu0", True, 3.1, None)
    out, err = printed(capsys, unsure, unsure, Event("spin_end", spin), sure, Event("alert", alert))
    assert out == ["手首: 716°? (1.99? turns) counter-clockwise from above, in 2.00 s at 358°/s? (in doubt)"]
    assert [line.removeprefix("手首: ") for line in err] == [
        "streaming (push)",
        "the attitude is fused by imu-service from the raw sensors",
        "warning: ? give --gyro-unit",
        "checked against gravity",
        "no longer in doubt: gyro unit",
        "alert turns>3 is active, at 3.1",
    ]


def test_a_sensor_named_in_another_script_is_listed_and_found_by_its_label(spins):
    with serve("手首=push", "腰部=push", "--data", ".") as server:
        for sensor in server.get("/v1/sensors")["sensors"]:
            Pusher(server, sensor["name"]).spin()
    assert [line.split()[3] for line in spins()[1].splitlines()[1:]] == ["手首", "腰部"]
    assert ids(spins("--json", "--sensor", "腰部")) == [2]
