"""Calibrating on the page."""

from playwright.sync_api import expect
from pytest import approx

from tests.support.chip import CHEAP, calibration_poses, samples_of

CHIP = CHEAP.but(accel_offset_g=(0.04, -0.03, 0.06))


def test_the_steps_are_ticked_off_and_the_result_is_kept(dashboard, server, sensor):
    def push(rows):
        server.call("POST", f"/v1/sensors/{sensor.name}/samples", json=samples_of(rows))

    page, rows = dashboard, CHIP.rows(calibration_poses())
    push(rows[:10])
    page.get_by_role("button", name="Calibrate").click()
    expect(page.locator("#calibration-steps li svg")).to_have_count(9)
    expect(page.locator("#keep-corrections")).to_be_disabled()
    push(rows[10:500])
    expect(page.locator("#calibration-steps .done")).to_contain_text(["z up", "z down"])
    expect(page.locator("#calibration-next")).to_contain_text("with its x axis up")
    push(rows[500:])
    expect(page.locator("#calibration-next")).to_have_text("Nothing is missing. Press Keep.")
    expect(page.locator("#calibration-found")).to_contain_text("0.040, −0.030, 0.060 g")
    page.get_by_role("button", name="Keep", exact=True).click()
    expect(page.locator("#calibration-result")).to_contain_text("Kept")
    expect(page.locator("#corrected")).to_contain_text("accelerometer's offset")
    assert server.sensor(sensor.name)["corrections"]["accel_offset_g"] == approx(CHIP.accel_offset_g, abs=0.001)


def test_a_sensor_with_its_own_attitude_offers_none(dashboard, server, sensor):
    server.call("POST", f"/v1/sensors/{sensor.name}/samples", json={"t": 0, "quaternion": [1, 0, 0, 0]})
    expect(dashboard.locator("#samples")).to_have_text("1")
    expect(dashboard.locator("#calibrate")).to_be_hidden()
