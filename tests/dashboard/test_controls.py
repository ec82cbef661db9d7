import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import Picture, download, press, wait_for_figures
from tests.dashboard.motions import Feeder, held, spin, write_csv
from tests.support.cli import until
from tests.support.server import serve

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    for (const type of ["dragover", "drop"]) {
        document.body.dispatchEvent(new DragEvent(type, { dataTransfer, bubbles: true, cancelable: true }));
    }
}"""


def test_of_200_sensors_only_the_chosen_one_is_watched(page, server, sensor):
    other = Feeder(server, next(server.unused))
    sensor.send(spin(400))
    other.send(spin(-200))
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket))
    page.goto(f"{server.url}/?sensor={sensor.name}")
    wait_for_figures(page, 0.1, yaw=40)
    expect(page.locator("#sensor option")).to_have_count(200)

    page.select_option("#sensor", other.name)
    wait_for_figures(page, 0.1, yaw=160)
    expect(page.locator("#spin-rows .degrees")).to_have_text(["200.0°"])
    until(lambda: page.title() and sockets[0].is_closed(), "the first sensor is let go")
    assert [f"sensor={other.name}&" in socket.url for socket in sockets[1:]] == [True]
    page.reload()
    expect(page.locator("#sensor")).to_have_value(other.name)


def test_tare_by_keyboard(dashboard, sensor):
    sensor.send(held(Rotation.from_euler("ZYX", [70, 0, 25], degrees=True)))
    wait_for_figures(dashboard, 0.1, yaw=70, roll=25)
    dashboard.focus("#tare-none")
    for key, name, yaw, roll in [("Tab", "Heading", 0, 25), ("Tab", "Full", 0, 0), ("Shift+Tab", "Heading", 0, 25)]:
        expect(dashboard.get_by_role("button", name=name)).to_be_enabled()
        dashboard.keyboard.press(key)
        dashboard.keyboard.press("Enter")
        expect(dashboard.locator("#tare-controls [aria-pressed=true]")).to_have_text(name)
        wait_for_figures(dashboard, 0.1, yaw=yaw, roll=roll)
    press(dashboard, "Off")
    wait_for_figures(dashboard, 0.1, yaw=70, roll=25)


def test_record_and_download(dashboard, sensor):
    press(dashboard, "Record")
    expect(dashboard.locator("#record")).to_contain_text("Stop")
    sensor.send(spin(360))
    expect(dashboard.locator("#spin-rows tr")).to_have_count(1)
    dashboard.click("#record")
    expect(dashboard.locator("#record")).to_have_text("Record")
    press(dashboard, "Recordings")
    lines = download(dashboard, dashboard.locator("#recordings a", has_text=sensor.name)).splitlines()
    assert lines[0].startswith("sensor,seq,")
    assert len(lines) == 1 + len(spin(360))


def test_play_pause_speed_and_seek(page, tmp_path):
    slow_turn = Rotation.from_euler("z", [[step / 100] for step in range(9001)], degrees=True)  # yaw is t, up to 90 s
    with serve(write_csv(tmp_path / "&lt;slow.csv", slow_turn)) as server:
        page.goto(server.url)
        expect(page.locator("#source")).to_contain_text("&lt;slow.csv")
        page.click("#play")
        expect(page.locator("#status")).to_have_text("Paused")
        for t in (60, 20):
            page.fill("#seek", str(t))
            wait_for_figures(page, 0.06, yaw=t)
            expect(page.locator("#position")).to_have_text(f"{t // 60}:{t % 60:02}.0 / 1:30.0")

        page.select_option("#speed", "10")
        until(lambda: server.sensor()["playback"]["speed"] == 10, "the speed is set")
        page.fill("#seek", "85")
        wait_for_figures(page, 0.06, yaw=85)
        press(page, "Play")
        expect(page.locator("#status")).to_have_text("Ended")
        wait_for_figures(page, 0.06, yaw=90)
        page.select_option("#speed", "0.1")
        press(page, "Replay")
        wait_for_figures(page, 10, yaw=0)
        page.close()


def test_a_recordings_events_are_marked_on_the_slider_and_a_click_goes_to_one_without_blanking_the_plots(
    page, tmp_path
):
    attitudes = Rotation.concatenate([spin(360), *[held(Rotation.identity())] * 20, spin(-720)])  # from t = 25 to 27
    with serve(write_csv(tmp_path / "two.csv", attitudes), "--speed", "0.1") as server:
        page.goto(server.url)
        marks = page.locator("#marks button")
        expect(marks).to_have_count(2)
        track, mark = page.locator("#marks").bounding_box(), marks.first.bounding_box()  # the largest is first
        assert (mark["x"] - track["x"]) / track["width"] == pytest.approx(25 / 29, abs=0.01)

        marks.first.click()
        until(lambda: 24 < server.sensor()["playback"]["t"] < 27, "it plays the second spin")
        until(
            lambda: Picture(page, "#plot-verticals canvas").mask("--z", (100, 255), 40).any(axis=0).mean() > 0.7,
            "its past is plotted",
        )
        page.select_option("#speed", "10")
        expect(page.locator("#status")).to_have_text("Ended")
        page.select_option("#speed", "0.1")
        page.locator("#spin-rows tr", has_text="720").click()
        until(lambda: 24 < server.sensor()["playback"]["t"] < 27, "it plays that spin again")
        expect(page.locator("#trick-label")).to_contain_text("360")  # the last before the playhead
        page.close()


def test_a_dropped_file_opens_in_the_explorer_and_its_report_can_be_saved(dashboard, tmp_path):
    name = "<b>bold.csv"
    dashboard.evaluate(DROP, [name, write_csv(tmp_path / "spin.csv", spin(716)).read_text()])
    expect(dashboard.locator("#recording :checked")).to_have_text(name)
    expect(dashboard.locator("#spin-rows .turns")).to_have_text(["1.99"])
    press(dashboard, "Export…")
    dashboard.select_option("[name=kind]", "report")
    assert "716" in download(dashboard, dashboard.locator("#save"))


@pytest.mark.parametrize("expected_errors", [["422"]])
def test_an_opened_file_that_is_no_recording_gets_the_reason(dashboard):
    with dashboard.expect_file_chooser() as chooser:
        press(dashboard, "Open a file…")
    chooser.value.set_files({"name": "notes.txt", "mimeType": "text/plain", "buffer": b"milk\neggs\n"})
    expect(dashboard.locator("#control-problem")).to_contain_text("notes.txt holds no")
    expect(dashboard.locator("#viewer")).to_be_hidden()
