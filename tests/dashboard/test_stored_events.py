"""Events on the page, after the reading or the recording has changed."""

import csv

from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import download, press
from tests.dashboard.motions import Feeder, held, spin, write_csv
from tests.support.cli import until
from tests.support.server import serve

MARKS = "(cells) => cells.map((cell) => [cell.textContent, getComputedStyle(cell, '::after').content === '\"?\"'])"


def directions(page):
    return page.locator("#spin-rows .direction").evaluate_all(MARKS)


def settle_up(page):
    page.select_option("#doubts [name=up]", "-z")
    press(page, "Set")


def test_a_live_sensors_rows_keep_their_own_doubts_in_the_table_and_its_csv(page):
    with serve("push") as server:
        sensor = Feeder(server, "imu0")
        sensor.send(spin(360))
        page.goto(server.url)
        settle_up(page)
        expect(page.locator("#doubts .doubt")).to_have_count(0)
        sensor.send(spin(720))
        expected = [["clockwise from above", False], ["counter-clockwise from above", True]]
        until(lambda: sorted(directions(page)) == expected, "only the old row is marked")
        expect(page.locator("th.what .doubt-mark")).to_be_visible()
        rows = csv.DictReader(download(page, page.locator("#spins-csv")).splitlines())
        assert [(row["basis"], "vertical" in row["doubtful"]) for row in rows] == [("assumed", True), ("given", False)]
        page.close()


def test_a_playback_shows_its_own_events_as_they_are_measured_now(page, tmp_path):
    with serve(write_csv(tmp_path / "other.csv", spin(1080)), "--data", tmp_path / "data", "--speed", 100) as server:
        server.wait_for_spins(1)
    take = write_csv(tmp_path / "take.csv", Rotation.concatenate([spin(360), held(Rotation.identity()), spin(-720)]))
    with serve(take, "--data", tmp_path / "data", "--speed", 100) as server:
        server.wait_for_status("ended")
        page.goto(server.url)
        expect(page.locator("#counter-degrees")).to_have_text("720.0°")
        expected = [["clockwise from above", True], ["counter-clockwise from above", True]]
        until(lambda: directions(page) == expected, "this recording's rows")
        settle_up(page)
        expected = [["counter-clockwise from above", False], ["clockwise from above", False]]
        until(lambda: directions(page) == expected, "they are measured again")
        for t, title, degrees in [(0, "No spin yet", ""), (3.5, "Last spin", "360.0°")]:
            server.call("PATCH", "/v1/sensors/imu0/playback", json={"t": t, "paused": True})
            expect(page.locator("#counter-title")).to_have_text(title)
            expect(page.locator("#counter-degrees")).to_have_text(degrees)
        page.close()
