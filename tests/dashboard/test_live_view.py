"""What the page shows of known motions."""

import csv
import math

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import Picture, download, look, number, overflowing, press, wait_for_figures
from tests.dashboard.motions import Feeder, held, spin, write_csv
from tests.support.cli import until
from tests.support.server import serve

SLANTED = Rotation.from_euler("ZYX", [30, -20, 40], degrees=True)


def test_readouts_and_axes_show_a_known_attitude(dashboard, sensor):
    sensor.send(held(SLANTED))
    wait_for_figures(dashboard, 0.051, yaw=30, pitch=-20, roll=40, rate=0, turns=0)
    wait_for_figures(dashboard, 6e-5, **dict(zip(["qx", "qy", "qz", "qw"], SLANTED.as_quat(), strict=True)))
    x, y, z = SLANTED.as_matrix()[2]
    wait_for_figures(dashboard, 6e-4, vertical_x=x, vertical_y=y, vertical_z=z)
    expect(dashboard.locator("#heading")).to_have_text("NE 60.0°")
    expect(dashboard.locator("#convention")).to_have_text("wxyz, +z up, +y north, body to world")

    picture = look(dashboard, "Top")
    for letter, (east, north, _) in zip("xyz", SLANTED.as_matrix().T, strict=True):
        assert picture.direction(f"--{letter}") == pytest.approx([east, north] / np.hypot(east, north), abs=0.05)


def test_a_north_east_down_sensor_turns_clockwise(page):
    with serve("push", "--frame", "ned") as server:
        Feeder(server).send(spin(450))
        page.goto(server.url)
        wait_for_figures(page, 0.006, yaw=90, vertical_z=-1, turns=-1.25)
        expect(page.locator("#heading")).to_have_text("E 90.0°")
        expect(page.locator("#spin-rows .direction")).to_have_text("clockwise from above")
        assert look(page, "Top").direction("--x") == pytest.approx([0, -1], abs=0.05)  # north is to the right
        assert look(page, "Side").direction("--z") == pytest.approx([0, -1], abs=0.05)
        page.close()


def test_the_counter_and_the_arc_follow_a_spin_and_the_table_gets_it_unrounded(page, tmp_path):
    def arc_deg():
        points = look(page, "Top").points("--spin")
        x, y = points[np.linalg.norm(points, axis=1) > 0.4].T
        return 5 * len(np.unique(np.degrees(np.arctan2(y, x)) // 5))

    with serve(write_csv(tmp_path / "spin.csv", spin(716)), "--speed", "0.1") as server:
        server.call("PATCH", "/v1/sensors/imu0/playback", json={"paused": True, "t": 1.75})
        page.goto(server.url)
        expect(page.locator("#counter-title")).to_have_text("Spinning")
        wait_for_figures(page, 0.5, rate=360, rpm=60)
        wait_for_figures(page, 0.01, **{"lambda": math.pi})
        wait_for_figures(page, 4, counter_degrees=270)  # a sample is 3.6°
        assert arc_deg() == pytest.approx(270, abs=15)

        server.call("PATCH", "/v1/sensors/imu0/playback", json={"paused": False, "speed": 10})
        expect(page.locator("#counter")).to_have_text("Last spin 716.0° 1.99 turns counter-clockwise from above")
        assert arc_deg() == 0
        cells = page.locator("#spin-rows td.number")
        [trick] = until(lambda: server.get("/v1/tricks")["tricks"], "it is a trick too, which leads its row")
        expect(cells).to_have_text(["716.0°", "1.99", f"{trick['duration_s']:.2f} s", "360°/s"])
        page.close()


def test_the_csv_holds_the_spins_of_the_table(dashboard, server, sensor):
    for degrees, axis in [(-720, (0, 0, 1)), (360, (1, 0, 0))]:
        sensor.send(spin(degrees, axis))
    expect(dashboard.locator("#spin-rows .direction")).to_have_text(["flip or roll", "clockwise from above"])
    rows = list(csv.DictReader(download(dashboard, dashboard.locator("#spins-csv")).splitlines()))
    stored = server.get("/v1/spins", sensor=sensor.name)["spins"]
    assert [(row["sensor"], int(row["id"]), float(row["degrees"]), float(row["world_axis_x"])) for row in rows] == [
        (sensor.name, each["id"], each["degrees"], each["world_axis"][0]) for each in stored
    ]


def plotted(page, name, colour, **kwargs):
    """Without the labels to the right of the lines."""
    return Picture(page, f"#plot-{name} canvas").mask(colour, **kwargs)[:, :-44]


def test_plots_fill_from_history_shade_the_spin_and_draw_no_line_at_a_wrap(page, server, sensor):
    sensor.send(spin(360))  # from t = 1 to 2 of 4
    page.goto(f"{server.url}/?sensor={sensor.name}")
    page.select_option("#plot-span", "5")
    until(lambda: plotted(page, "angles", "--z").any(axis=1).mean() > 0.6, "yaw runs through all angles")

    yaw = plotted(page, "angles", "--z", opacity=(120, 255), tolerance=40)
    assert yaw.sum(axis=0).max() < 0.25 * len(yaw)  # a line from 180° to −180° would fill a column

    shaded = plotted(page, "verticals", "--trick", opacity=(25, 40), tolerance=12)[:, 46:]
    columns = np.flatnonzero(shaded.any(axis=0))
    assert columns[[0, -1]] / shaded.shape[1] * 5 == pytest.approx([1, 2], abs=0.06)


def test_plots_give_values_under_the_cursor_and_can_be_paused(dashboard, sensor):
    def point_at(t):
        width = dashboard.locator("#charts").bounding_box()["width"]
        dashboard.hover("#charts", position={"x": 46 + (width - 90) * t / 5, "y": 100})

    dashboard.select_option("#plot-span", "5")
    sensor.send(spin(360))
    point_at(1.25)
    wait_for_figures(dashboard, 6, plotted_yaw=90, plotted_rate=360)
    dashboard.press("#charts", "ArrowRight")  # 0.05 s
    wait_for_figures(dashboard, 6, plotted_yaw=108)

    press(dashboard, "Pause plots")
    sensor.send(spin(-90))  # from t = 5 to 5.25 of 7.25
    wait_for_figures(dashboard, 0.1, yaw=-90)
    point_at(5)
    wait_for_figures(dashboard, 0.1, plotted_yaw=0)
    press(dashboard, "Resume plots")
    point_at(5)
    until(lambda: number(dashboard, "#plotted-yaw") == -90, "the plots have caught up")


def test_a_silent_sensor_says_what_to_do_and_old_data_looks_stale(dashboard, sensor):
    expect(dashboard.locator("#notices")).to_contain_text(f"/v1/sensors/{sensor.name}/samples")
    expect(dashboard.locator("#staleness")).to_have_text("No data yet")
    expect(dashboard.locator("#yaw")).to_have_text("–")

    feeding = held(SLANTED)
    until(lambda: sensor.send(feeding) or dashboard.text_content("#status") == "Streaming", "it streams")
    expect(dashboard.locator("#status")).to_have_text("Stale")
    expect(dashboard.locator("#yaw")).to_have_css("filter", "grayscale(1)")
    dashboard.reload()  # the age is that of the data, not of the page
    dashboard.get_by_text("No data for").wait_for()
    assert int(dashboard.text_content("#staleness").split()[-2]) >= 2


def test_both_pages_fit_a_phone_and_follow_the_theme(dashboard, server, sensor):
    sensor.send(spin(720, start=SLANTED))
    expect(dashboard.locator("#spin-rows tr")).to_have_count(1)
    dashboard.set_viewport_size({"width": 390, "height": 844})
    for _ in ("the dashboard", "the playground"):
        assert overflowing(dashboard) == []
        for theme, background in [("dark", "rgb(11, 15, 21)"), ("light", "rgb(242, 244, 247)")]:
            dashboard.emulate_media(color_scheme=theme)
            expect(dashboard.locator("body")).to_have_css("background-color", background)
            until(lambda: Picture(dashboard, "#stage canvas").mask("--x").sum() > 100, "the view takes the theme")
        dashboard.goto(f"{server.url}/playground")


def test_canvases_have_a_pixel_for_each_of_a_dense_screen(browser, server):
    with browser.new_context(device_scale_factor=2) as context:
        page = context.new_page()
        page.goto(f"{server.url}/playground")
        width = page.locator("canvas").bounding_box()["width"]
        assert Picture(page, "canvas").pixels.shape[1] == round(2 * width)
