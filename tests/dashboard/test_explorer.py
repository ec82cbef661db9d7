"""The explorer, as a person uses it."""

import csv
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import Picture, download, number, overflowing, press, wait_for_figures
from tests.dashboard.motions import HZ, spin, write_csv
from tests.support.cli import summaries, until
from tests.support.explorer import view

HOUR_ROWS = 3600 * HZ
FLICK_T = 2000


@pytest.fixture(scope="module")
def explorer(tmp_path_factory, test_data):
    folder = tmp_path_factory.mktemp("takes")
    (folder / "<i>notes.txt").write_text("milk\neggs\n")
    write_csv(folder / "two.csv", Rotation.concatenate([spin(360), spin(720, axis=(1, 0, 0))]))  # at t = 1 and 5.01
    flick = np.clip(np.arange(HOUR_ROWS) - FLICK_T * HZ, 0, 10) * 6.0  # 600°/s for a tenth of a second
    write_csv(folder / "hour.csv", Rotation.from_euler("z", flick[:, None], degrees=True))
    turned = {"left": spin(400).as_quat(scalar_first=True), "right": spin(-500).as_quat(scalar_first=True)}
    rows = [f"{name},{row / HZ},{','.join(map(str, each[row]))}" for row in range(400) for name, each in turned.items()]
    (folder / "pair.csv").write_text("\n".join(["sensor,time_s,qw,qx,qy,qz", *rows]))
    with view(folder, test_data / "sports/skating/loop.csv") as server:
        server.folder = folder
        yield server


def open_take(page, explorer, name):
    page.goto(explorer.url)
    page.get_by_role("link", name=name).click()
    expect(page.locator("#viewer")).to_be_visible()


def position(page):
    """The cursor's time."""
    parts = page.text_content("#position").split("/")[0].strip(" s").split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))


def span_in_view(page):
    """From the times that a pointer at both ends of the plots shows."""
    width, times = page.locator("#charts").bounding_box()["width"], []
    for x in (46, width - 44):
        page.hover("#charts", position={"x": x, "y": 60})
        times.append(position(page))
    page.mouse.move(0, 0)
    return times


def test_a_click_on_a_real_skating_jump_zooms_to_it_and_plays_it(page, explorer, test_data):
    manifest = json.loads((test_data / "sports/manifest.json").read_text())
    jump = next(each for each in manifest if each["file"] == "skating/loop.csv")["events"][3]
    open_take(page, explorer, "loop.csv")
    expect(page.locator("#checks")).to_contain_text("fused by imu-service")
    for name in ("rate", "turns", "angles", "verticals", "gyro", "accel"):
        expect(page.locator(f"#plot-{name} canvas")).to_be_visible()

    rows = page.locator("#spin-rows tr:has(.trick)")
    starts = np.array([float(text.split()[0]) for text in rows.locator(".time span").all_text_contents()])
    rows.nth(int(np.abs(starts - jump["start_s"]).argmin())).click()
    expect(page.locator("#counter-title")).to_contain_text(re.compile("360|540"))
    expect(page.locator("#play")).to_have_text("Play")  # it has played to the end of the view
    from_t, to_t = span_in_view(page)
    assert jump["start_s"] - 2 < from_t < jump["start_s"] < jump["end_s"] < to_t < jump["end_s"] + 2
    assert position(page) == pytest.approx(to_t, abs=0.01)

    width, noses = page.locator("#charts").bounding_box()["width"], []
    press(page, "Top")
    for t in np.linspace(jump["start_s"], jump["end_s"], 9):
        page.hover("#charts", position={"x": 46 + (width - 90) * (t - from_t) / (to_t - from_t), "y": 60})
        picture = Picture(page, "#stage canvas >> nth=0")
        noses.append([np.arctan2(*picture.direction(f"--{letter}")) for letter in "xyz"])
    assert np.degrees(np.ptp(np.unwrap(noses, axis=0), axis=0).max()) > 200  # the board goes round with the cursor


def test_the_list_counts_events_and_gives_a_bad_file_its_reason(page, explorer):
    page.goto(explorer.url)
    expect(page.locator("#recording-count")).to_have_text("5")
    two = page.locator("#recording-rows tr", has_text="two.csv")
    expect(two.locator(".events")).to_have_text("2")
    expect(two.locator(".largest b")).to_have_text("720°")
    expect(page.locator("#recording-rows .reason")).to_contain_text("<i>notes.txt")
    two.click()
    expect(page.locator("#spin-rows tr")).to_have_count(2)
    page.go_back()
    expect(two).to_be_visible()


def test_an_hour_shows_its_one_brief_peak_and_zooms_to_single_samples(page, explorer):
    open_take(page, explorer, "hour.csv")
    until(lambda: Picture(page, "#plot-rate canvas").mask("--rate", (60, 255), 40).any(axis=1).mean() > 0.6, "the peak")
    assert span_in_view(page) == pytest.approx([0, 3600], abs=6)

    width = page.locator("#charts").bounding_box()["width"]
    for _ in range(5):  # a pixel is seconds wide at first, so the aim is taken anew
        from_t, to_t = span_in_view(page)
        page.hover("#charts", position={"x": 46 + (width - 90) * (FLICK_T + 0.05 - from_t) / (to_t - from_t), "y": 60})
        page.mouse.wheel(0, -800)
        until(lambda: np.ptp(span_in_view(page)) < (to_t - from_t) / 2, "it has zoomed")  # noqa: B023
    assert np.ptp(span_in_view(page)) == pytest.approx(4 / HZ, abs=0.002)
    page.click("#charts", position={"x": width / 2, "y": 60})
    page.mouse.move(0, 0)
    page.keyboard.press("ArrowRight")
    row = round((position(page) - FLICK_T) * HZ)
    for key, step in [("ArrowRight", 1), ("ArrowLeft", 0), ("ArrowLeft", -1)]:
        page.keyboard.press(key)
        assert position(page) == pytest.approx(FLICK_T + (row + step) / HZ, abs=1e-4)
        wait_for_figures(page, 0.06, plotted_yaw=6 * (row + step))


def test_keys_choose_an_event_and_loop_it_in_slow_motion(page, explorer):
    open_take(page, explorer, "two.csv")
    for key in ("l", "ArrowDown"):
        page.keyboard.press(key)
    times = []
    until(lambda: times.append(position(page)) or np.diff(times).min(initial=0) < -1, "it has started again")
    assert 0.4 < min(times) < max(times) < 2.6

    page.keyboard.press(" ")
    expect(page.locator("#play")).to_have_text("Play")
    page.select_option("#speed", "0.02")
    for key in ("l", "ArrowDown"):
        page.keyboard.press(key)
    start_t = position(page)
    page.wait_for_timeout(300)
    until(lambda: position(page) > start_t, "it plays")
    assert position(page) < start_t + 0.25


def test_two_events_are_laid_over_each_other_from_their_starts(page, explorer):
    open_take(page, explorer, "two.csv")
    page.get_by_role("button", name="Overlay").last.click()
    page.locator("#spin-rows tr").first.click()
    page.keyboard.press(" ")
    expect(page.locator("#overlay-words")).to_contain_text("720°")
    (from_t, to_t), width = span_in_view(page), page.locator("#charts").bounding_box()["width"]
    press(page, "Side")
    page.hover("#charts", position={"x": 46 + (width - 90) * (1.25 - from_t) / (to_t - from_t), "y": 60})

    def pair(name):
        return [float(part) for part in page.text_content(f"#plotted-{name}").replace("−", "-").split("|")]

    until(lambda: pair("yaw") + pair("roll") == pytest.approx([90, 0, 0, 90], abs=8), "both are a quarter turn in")
    assert pair("turns") == pytest.approx([0.25, 0], abs=0.03)
    assert Picture(page, "#other-board").direction("--y") == pytest.approx([0, 1], abs=0.2)


@pytest.mark.parametrize("expected_errors", [["422"]])
def test_a_setting_changes_the_events_and_the_command_and_a_part_can_be_saved(page, explorer):
    open_take(page, explorer, "two.csv")
    press(page, "Settings")
    for value, problem in [("lots", "--min-degrees takes a number"), ("500", "")]:
        page.fill("[name=min_degrees]", value)
        page.press("[name=min_degrees]", "Enter")
        expect(page.locator("#settings-fields .problem")).to_contain_text(problem)
    expect(page.locator("#spin-rows .turns")).to_have_text(["2.00"])
    expect(page.locator("#command")).to_have_text(f"imu-service replay {explorer.folder / 'two.csv'} --min-degrees 500")

    page.locator("#spin-rows tr").click()
    page.keyboard.press(" ")
    from_t, to_t = span_in_view(page)
    press(page, "Export…")
    page.select_option("[name=kind]", "out")
    times = [float(row["t"]) for row in csv.DictReader(download(page, page.locator("#save")).splitlines())]
    assert [times[0], times[-1]] == pytest.approx([from_t, to_t], abs=0.02)


def test_a_doubt_marks_its_figures_and_its_control_settles_it(page, explorer):
    [doubt] = [each for each in summaries(explorer.folder / "two.csv")[0]["doubts"] if each["flag"] == "--up"]
    open_take(page, explorer, "two.csv")
    page.locator("#plot-verticals .doubt-mark").click()
    expect(page.locator("[popover]")).to_have_text(doubt["message"].replace("`", ""))
    expect(page.locator("#plot-angles .doubt-mark")).to_have_count(0)
    page.keyboard.press("Escape")
    page.select_option("#doubts [name=up]", "-z")
    press(page, "Set")
    expect(page.locator("#spin-rows .direction").first).to_have_text("clockwise from above")
    expect(page.locator("#viewer .doubt-mark, .doubt")).to_have_count(0)


def test_one_of_a_file_s_sensors_can_be_picked_on_a_phone(page, explorer):
    page.set_viewport_size({"width": 390, "height": 844})
    open_take(page, explorer, "pair.csv")
    for label, turns in [("right", -500 / 360), ("left", 400 / 360)]:
        page.select_option("#sensor", label=label)
        expect(page.locator("#spin-rows .turns")).to_have_text([f"{abs(turns):.2f}"])
        page.click("#overview", position={"x": page.locator("#overview").bounding_box()["width"] - 45, "y": 20})
        until(lambda: number(page, "#plotted-turns") == pytest.approx(turns, abs=0.01), "its turns")  # noqa: B023
    press(page, "Settings")
    expect(page.locator("#command")).to_contain_text("--sensor left")
    assert overflowing(page) == []


def test_two_fingers_zoom_and_a_drag_on_the_top_strip_selects(page, explorer):
    open_take(page, explorer, "two.csv")
    strip = page.locator("#overview")
    places = [{"x": 46 + (strip.bounding_box()["width"] - 90) * t / 9.01, "y": 20} for t in (2, 6)]
    strip.drag_to(strip, source_position=places[0], target_position=places[1])
    assert span_in_view(page) == pytest.approx([2, 6], abs=0.05)

    box, screen = page.locator("#charts").bounding_box(), page.context.new_cdp_session(page)
    for kind, apart in [("touchStart", 100), ("touchMove", 150), ("touchMove", 200), ("touchEnd", 0)]:
        fingers = [{"id": id, "x": box["x"] + 200 + id * apart, "y": box["y"] + 80} for id in (0, 1) if apart]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    until(lambda: np.ptp(span_in_view(page)) == pytest.approx(2, abs=0.05), "the view is half as long")


def test_a_setting_that_the_data_contradicts_is_doubted_and_can_be_taken_back(page, explorer):
    open_take(page, explorer, "loop.csv")
    press(page, "Settings")
    page.fill("#settings [name=gyro_unit]", "rad/s")
    page.press("#settings [name=gyro_unit]", "Enter")
    expect(page.locator("#spin-rows .degrees").first).to_contain_text("°?")
    expect(page.locator("#plot-gyro .doubt-mark")).to_be_visible()
    page.locator(".doubt:has([name=gyro_unit])").get_by_role("button", name="Detect").click()
    expect(page.locator("#command")).not_to_contain_text("--gyro-unit")
    expect(page.locator("#viewer .doubt-mark, .doubt")).to_have_count(0)
