"""Uploads: POST /v1/replay, and those for the explorer."""

import asyncio
import gzip
import http.client
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest
from fastapi import HTTPException

from imu_drivers.errors import InputError
from imu_service.analysis import workers
from imu_service.analysis.explorer import library, runner
from imu_service.analysis.explorer.scratch import Scratch
from imu_service.api import schemas
from imu_service.api.routes import upload
from imu_service.core.options import Options
from tests.support.cli import summaries, until
from tests.support.explorer import analyse, has_ended
from tests.support.schemas import exactly
from tests.support.server import serve

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("uploads")


@pytest.fixture(scope="module")
def server(scratch):
    with serve("sim:rest", env={"TMPDIR": str(scratch)}) as server:
        yield server


def test_an_upload_gives_what_replay_gives_and_leaves_nothing(server, scratch):
    query = {"name": "../mine.csv", "report": True, "min_degrees": 400}
    answer = server.call("POST", "/v1/replay", params=query, content=DEMO.read_bytes())
    assert answer["summaries"] == [summaries(DEMO, "--min-degrees", 400)[0] | {"file": "../mine.csv"}]
    assert answer["summaries"][0]["spins"]
    assert "<html" in answer["report"]
    exactly(schemas.Replay, answer)
    assert not list(scratch.iterdir())


def test_the_name_of_an_upload_changes_no_advice(server, tmp_path):
    rows = "".join(f"{1000 * row},1,0,0,0\n" for row in range(1, 300))
    (tmp_path / "take").write_text(f"upload_time,qw,qx,qy,qz\n{rows}")
    [local] = summaries(tmp_path / "take")
    answer = server.call("POST", "/v1/replay", params={"name": "runs/time"}, content=(tmp_path / "take").read_bytes())
    assert answer["summaries"] == [local | {"file": "runs/time"}]
    assert any("upload_time" in doubt["message"] for doubt in local["doubts"])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("content", [b"Dear diary,\n", b"#ROSBAG V1.2\n", b"ULog\x01\x12\x35"])
def test_a_refusal_names_the_upload_once(server, content, pack):
    detail = server.http.post("/v1/replay?name=runs/o", content=pack(content)).json()["detail"]
    assert (detail.startswith("runs/o "), detail.count("runs/")) == (True, 1)


@pytest.mark.parametrize(
    ("query", "cause"), [("name=notes.txt", "notes.txt"), ("up=w", "--up"), ("path=x", "no parameter path")]
)
def test_a_bad_upload_gets_one_line_with_no_path_of_ours(server, scratch, query, cause):
    answer = server.http.post(f"/v1/replay?{query}", content=b"Dear diary,\nnothing turned today.\n")
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]
    assert str(scratch) not in answer.text


def test_uploads_are_limited_and_an_abandoned_one_is_cleared_away(server, scratch):
    unfinished = [http.client.HTTPConnection("127.0.0.1", server.port) for _ in range(2)]
    for connection in unfinished:
        connection.request("POST", "/v1/replay", b"t,qw", {"Content-Length": "1000"})
    until(lambda: len(list(scratch.iterdir())) == 2, "both to start")
    assert server.http.post("/v1/replay", content=b"x").status_code == 429
    assert not server.get("/v1/attitude")["stale"]
    for connection in unfinished:
        connection.close()
    until(lambda: not list(scratch.iterdir()), "both to be cleared away")


def test_an_upload_to_explore_is_read_like_the_file_and_only_the_last_few_are_kept(tmp_path):
    with serve("sim:rest", env={"TMPDIR": str(tmp_path)}) as server:
        ids = [
            server.call("POST", "/v1/explorer/uploads", params={"name": f"{number}.csv"}, content=DEMO.read_bytes())[
                "id"
            ]
            for number in range(library.MAX_UPLOADS + 1)
        ]
        assert [each["id"] for each in server.get("/v1/explorer/recordings")["recordings"]] == ids[1:]
        assert len(list(tmp_path.glob("*/*/upload.csv"))) == library.MAX_UPLOADS
        [sensor] = analyse(server, ids[1], min_degrees=400)[1]["sensors"]
        assert sensor["spins"] == summaries(DEMO, "--min-degrees", 400)[0]["spins"]
        assert sensor["command"] == "imu-service replay 1.csv --min-degrees 400"
        server.process.terminate()
        assert server.process.wait() == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_a_stop_during_an_upload_answers_503_and_even_a_kill_leaves_no_worker_or_file(tmp_path, stop):
    with serve("sim:rest", env={"TMPDIR": str(tmp_path)}) as server, ThreadPoolExecutor() as threads:
        arriving = http.client.HTTPConnection("127.0.0.1", server.port)
        server.call("POST", "/v1/explorer/uploads", content=DEMO.read_bytes())
        arriving.request("POST", "/v1/replay", b"t,qw", {"Content-Length": "1000"})
        long_file = b"qw,qx,qy,qz\n" + b"1,0,0,0\n" * 4_000_000
        answer = threads.submit(server.http.post, "/v1/replay?hz=100", content=long_file)
        running = psutil.Process(server.process.pid).children
        until(lambda: any(child.nice() > psutil.Process().nice() for child in running()), "the worker has started")
        children = running()
        getattr(server.process, stop)()
        if stop == "terminate":
            assert (answer.result().status_code, arriving.getresponse().status) == (503, 503)
        until(lambda: all(map(has_ended, children)), "its processes have gone")
        until(lambda: not list(tmp_path.iterdir()), "its files have gone")


def test_what_a_power_cut_leaves_goes_at_the_next_start_but_not_what_another_service_uses(tmp_path):
    start = partial(serve, "sim:rest", env={"TMPDIR": str(tmp_path)})
    with start() as cut, start() as other:
        cut.call("POST", "/v1/explorer/uploads?name=a.lost", content=DEMO.read_bytes())
        other.call("POST", "/v1/explorer/uploads?name=a.used", content=DEMO.read_bytes())
        processes = [*psutil.Process(cut.process.pid).children(), psutil.Process(cut.process.pid)]
        for process in processes:
            process.kill()
        until(lambda: all(map(has_ended, processes)), "they have ended")
        assert len(list(tmp_path.rglob("upload.*"))) == 2
        with start():
            assert [path.name for path in tmp_path.rglob("upload.*")] == ["upload.used"]


def test_uploads_go_on_after_the_temporary_folder_is_cleaned(tmp_path):
    with serve("sim:rest", env={"TMPDIR": str(tmp_path)}) as server:
        for _ in range(2):
            uploaded = server.call("POST", "/v1/explorer/uploads", content=DEMO.read_bytes())["id"]
            assert [each["id"] for each in server.get("/v1/explorer/recordings")["recordings"]] == [uploaded]
            assert analyse(server, uploaded)[1]["sensors"][0]["spins"]
            shutil.rmtree(tmp_path)
        assert server.http.post(f"/v1/explorer/recordings/{uploaded}/analyses", json={}).status_code == 404
        assert server.call("POST", "/v1/replay?min-degrees=400&_=1", content=DEMO.read_bytes())["summaries"]


def summarize(folder):
    task = {"name": "a.csv", "options": {}, "report": False}
    with closing(Scratch()) as scratch:
        return asyncio.run(upload._summarize(Path(shutil.copy(DEMO, folder)), scratch, task))


def test_scripts_in_the_working_folder_are_not_taken_for_modules(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    assert summarize(tmp_path).status_code == 200


@pytest.mark.parametrize(
    ("module", "limit", "value", "cause"),
    [(workers, "TIME_LIMIT_S", 0.001, "took over"), (runner, "MAX_RESULT_BYTES", 0, "answer")],
)
def test_too_long_a_time_or_answer_is_refused(tmp_path, monkeypatch, module, limit, value, cause):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(HTTPException, match=f"413: .*{cause}"):
        summarize(tmp_path)


def test_too_many_samples_to_keep_are_refused(monkeypatch):
    monkeypatch.setattr(library, "MAX_UPLOADED_SAMPLES", 100)
    with closing(library.Library(Options(), {}, for_uploads=True)) as uploads:
        analysis = uploads.analyse(library.ListedRecording(DEMO, "a.csv"), {})
        with pytest.raises(InputError, match="over 100 samples"):
            analysis.outcome.result()


def test_a_reader_that_dies_gives_one_line():
    with (
        closing(Scratch()) as scratch,
        closing(runner.TaskRunner(scratch, limited=True)) as reader,
        pytest.raises(InputError, match="limits"),
    ):
        reader.run({"task": "one that it does not know"})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mapped memory against the limit")
def test_the_reader_cannot_take_more_than_its_memory():
    with closing(workers.Workers(limited=True)) as limited, pytest.raises(MemoryError):
        limited.result_of(limited.submit(bytes, workers.MAX_MEMORY_BYTES))


def test_an_idle_worker_that_is_killed_is_replaced():
    with closing(workers.Workers()) as pool:
        killed = psutil.Process(pool.result_of(pool.submit(os.getpid)))
        killed.kill()
        until(lambda: not killed.is_running(), "it has been noticed")
        assert pool.result_of(pool.submit(os.getpid)) != killed.pid
