"""Settings, doubts, the mount, turns, alerts, two sensors, tricks and the phone's code, on the dashboard."""

import random
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from imu_service.core.events.rows import rows_for_people
from tests.dashboard.looking import Picture, number, press, wait_for_figures
from tests.dashboard.motions import Feeder, held, spin
from tests.support.cli import until
from tests.support.server import serve


@pytest.fixture(scope="module")
def rig():
    with serve(
        "手首=push", "other=push", "phone", "--phone-host", "127.0.0.1", "--phone-port", 0, "--alert", "turns>3"
    ) as server:
        server.names = [sensor["name"] for sensor in server.get("/v1/sensors")["sensors"]]
        yield server


@pytest.mark.parametrize("expected_errors", [["422"]])
def test_the_panel_has_every_setting_and_applies_a_change(dashboard, server, sensor):
    path = f"/v1/sensors/{sensor.name}/settings"
    press(dashboard, "Settings")
    expect(dashboard.locator("#settings [name=min_degrees]")).to_have_value("150")
    names = dashboard.locator("#settings-fields [name]").evaluate_all("(all) => all.map(({ name }) => name)")
    assert sorted(names) == sorted(server.get(path))
    expect(dashboard.locator("#settings [name=frame]")).to_be_disabled()  # --frame was given

    for value, problem in [("0", "takes a number"), ("300", "")]:
        dashboard.fill("[name=min_degrees]", value)
        dashboard.press("[name=min_degrees]", "Enter")
        expect(dashboard.locator("#settings-fields .problem")).to_contain_text(problem)
    until(lambda: server.get(path)["min_degrees"] == 300, "it is set")
    dashboard.fill("[name=min_degrees]", "")
    dashboard.press("[name=min_degrees]", "Enter")
    expect(dashboard.locator("[name=min_degrees]")).to_have_value("150")


@pytest.mark.parametrize("expected_errors", [["422"]])
def test_two_poses_find_the_mount(dashboard, sensor):
    mount = Rotation.from_euler("ZYX", [40, 0, 90], degrees=True)
    press(dashboard, "Settings")
    press(dashboard, "Which way is it mounted?")
    expect(dashboard.locator("#poses svg")).to_have_count(2)
    sensor.send(held(mount))
    press(dashboard, "It is level")
    press(dashboard, "Its nose is up")
    expect(dashboard.locator("#mount-problem")).not_to_be_empty()  # it has not moved

    for _ in range(2):
        sensor.send(held(Rotation.from_euler("y", -50, degrees=True) * mount))
    press(dashboard, "Its nose is up")
    expect(dashboard.locator("#mount-result")).to_contain_text("yaw 40°, pitch 0°, roll 90°")
    sensor.send(held(mount))
    wait_for_figures(dashboard, 0.1, yaw=0, pitch=0, roll=0)


def test_label_doubt_turns_alert_and_the_angle_to_another_sensor(page, rig):
    wrist, other = (Feeder(rig, name) for name in rig.names[:2])
    wrist.send(held(Rotation.identity()))
    page.goto(rig.url)
    expect(page.locator("#sensor :checked")).to_have_text("手首")
    expect(page.locator("#readouts h3:has(.doubt-mark)")).to_contain_text(["Verticals"])
    expect(page.locator("#checks")).to_contain_text("nothing could be checked")
    page.select_option("#doubts [name=up]", "-z")
    press(page, "Set")
    expect(page.locator(".doubt-mark")).to_have_count(0)
    wrist.send(held(Rotation.identity()))
    wait_for_figures(page, 0.01, vertical_z=-1)
    expect(page.locator("#turns-breaks")).to_contain_text("1 break")

    press(page, "Settings")
    for turns, alerts in [(3.5, ["Alert: turns>3 on 手首"]), (0, [])]:
        page.fill("#new-turns", str(turns))
        press(page, "Set turns")
        wrist.send(held(Rotation.identity()))
        wait_for_figures(page, 0.01, turns=turns)
        until(lambda: wrist.send(held(Rotation.identity())) or page.locator(".alert").count() == len(alerts), "alerts")  # noqa: B023
        expect(page.locator(".alert")).to_contain_text(alerts)
    expect(page.locator("#turns-breaks")).to_be_hidden()

    rig.call("PATCH", f"/v1/sensors/{other.name}/settings", json={"up": "-z"})

    def angle():
        wrist.send(held(Rotation.identity()))
        other.send(held(Rotation.from_euler("x", 35, degrees=True)))
        return number(page, "#relative-angle")

    until(lambda: angle() == 35, "the angle between them")
    until(lambda: angle() and "share no north" in page.text_content("#relative-note"), "the caveat")


def test_a_phone_that_is_not_sending_shows_its_code(page, rig):
    page.goto(f"{rig.url}/?sensor={rig.names[2]}")
    expect(page.locator("#phone-url")).to_have_text(rig.sensor(rig.names[2])["phone_url"])
    until(lambda: page.locator("#phone-code").evaluate("(image) => image.complete && image.naturalWidth"), "the code")


def test_a_flip_is_one_row_and_the_last_trick_and_the_whole_history_can_be_plotted(dashboard, server, sensor):
    sensor.send(spin(360, axis=(0, 1, 0)))
    [trick] = until(lambda: server.get("/v1/tricks", sensor=sensor.name)["tricks"], "a trick")
    expect(dashboard.locator("#trick-label")).to_have_text(trick["label"])
    expect(dashboard.locator("#spin-rows .label")).to_have_text([trick["label"]])

    sensor.send(Rotation.identity(9000))
    dashboard.select_option("#plot-span", label="All kept")

    def peak_place():
        rate = Picture(dashboard, "#plot-rate canvas").mask("--rate", (60, 255), 40)[:, 46:-44]
        return rate[: len(rate) // 2].any(axis=0).argmax() / rate.shape[1]

    until(lambda: peak_place() == pytest.approx(1 / 94, abs=0.008), "the flip is plotted, 93 s back")


def test_rows_are_merged_by_the_same_rule_as_in_python(dashboard):
    def events(kind, longest_s):
        found, t = [], 0.0
        for index in range(400):
            t += (draw := generator.uniform)(0, 2)
            duration_s = draw(0.3, longest_s) if draw(0, 1) < 0.3 else draw(0.3, 1.5)
            span = {"start_t": t, "duration_s": duration_s, "end_t": (t := t + duration_s)}
            sizes = {"degrees": draw(150, 700), "twist_degrees": generator.choice([0, 180])}
            words = {"label": kind, "flags": [], "about": generator.choice(["body", "world"])}
            found.append({"key": f"{kind}{index}", **span, **sizes, **words})
        return found

    generator = random.Random(5)
    spins, tricks = events("spin", 8), events("trick", 3)
    ours = dashboard.evaluate(
        """async (events) => (await import("./static/js/events/rows.js")).rowsForPeople(...events)
            .map(({ trick, spin, label }) => [trick?.key ?? null, spin?.key ?? null, label])""",
        [spins, tricks],
    )
    rows = rows_for_people(*([SimpleNamespace(**each) for each in kind] for kind in (spins, tricks)))
    assert ours == [[row.trick and row.trick.key, row.spin and row.spin.key, row.label] for row in rows]
    assert sum(bool(row.trick and row.spin) for row in rows) > 20
