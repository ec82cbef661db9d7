import re
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

from imu_service.analysis.report.chapter import Chapter
from imu_service.analysis.report.page import STYLE, render_report
from imu_service.analysis.report.plot import HEIGHT, WIDTH, plots_of
from imu_service.analysis.report.trace import MAX_SLOTS, Tracer
from imu_service.analysis.summarize import summarize
from imu_service.analysis.wording import marker_of
from imu_service.core.options import Options
from imu_service.export.results import Results
from tests.support.browser import chromium
from tests.support.takes import about_z, states_of, write_states


def envelope_of(states, block_rows=10_000):
    tracer = Tracer()
    for start in range(0, len(states), block_rows):
        tracer(Results(states[start : start + block_rows]))
    return tracer.envelopes[states.sensor]


def drawn(states, series, **kwargs):
    """The lines of one curve, as fractions of the plot's width and height."""
    plots = plots_of(envelope_of(states, **kwargs), {}, MAX_SLOTS, marker_of(set()))
    path = next(figure.curves[series] for figure in plots.figures if series in figure.curves)
    lines = [np.array(re.findall(r"-?\d+", line), int).reshape(-1, 2) for line in path.split("M")[1:]]
    return [(np.cumsum(line, axis=0) - [0, HEIGHT]) / [WIDTH, -HEIGHT] for line in lines]


def test_a_peak_of_one_sample_is_kept():
    t = np.arange(300_000) / 100
    yaw = np.zeros(len(t))
    yaw[123_457], yaw[200_001] = 90, -45
    states = about_z(t, yaw)
    envelope = envelope_of(states)
    assert len(envelope.start_t) <= MAX_SLOTS + 1
    assert envelope.extremes("rate")[1] == pytest.approx(9000)
    (line,) = drawn(states, "yaw")
    assert line[line[:, 1].argmax()] == pytest.approx([123_457 / 300_000, 0.75], abs=0.002)
    assert line[line[:, 1].argmin()] == pytest.approx([200_001 / 300_000, 0.375], abs=0.002)


@pytest.mark.parametrize("rows", [500, 50_000])
@pytest.mark.parametrize("sense", [1, -1])
def test_no_line_crosses_the_plot_where_an_angle_wraps(rows, sense):
    t = np.linspace(0, 3, rows)
    lines = drawn(about_z(t, sense * 360 * t), "yaw", block_rows=333)
    assert len(lines) == 4
    for turn, line in enumerate(lines):
        assert line[:, 1] - 0.5 == pytest.approx(sense * (3 * line[:, 0] - turn), abs=0.004)


def test_noise_at_the_wrap_stays_at_the_edges():
    t = np.arange(50_000) / 100
    for line in drawn(about_z(t, np.random.default_rng(0).normal(180, 1, len(t))), "yaw"):
        assert line[:, 1].min() > 0.98 or line[:, 1].max() < 0.02


@pytest.mark.parametrize("rows", [100, 50_000])
def test_no_line_crosses_a_break(rows):
    t = np.linspace(0, 10, rows)
    before, after = drawn(about_z(t, 90.0 * (t > 3.3), segment=t > 3.3), "yaw")
    assert (set(before[:, 1]), set(after[:, 1])) == ({0.5}, {0.75})


def test_endless_breaks_take_bounded_memory():
    t = np.arange(100_000) / 100
    assert len(envelope_of(about_z(t, t, segment=np.arange(len(t)) // 3)).start_t) <= MAX_SLOTS + 1


@pytest.mark.parametrize(("sensors", "spins"), [(1, 30_000), (4, 1000), (1200, 10)])
def test_the_report_stays_under_2_mb(take, sensors, spins):
    random = np.random.default_rng(0)
    t = np.arange(30_000) / 10
    noise = states_of(t, random.normal(size=(len(t), 4)), turns=random.normal(size=len(t)), segment=t // 7)
    noise.quaternion /= np.linalg.norm(noise.quaternion, axis=1)[:, None]
    (summary,) = summarize(take, Options())
    many = [replace(summary.spins[0], id=n + 1, start_t=n * 3000 / spins, duration_s=0.05) for n in range(spins)]
    many[-1] = replace(many[-1], degrees=98_765)
    summary = replace(summary, spins=many, tricks=[], warnings=["<" * 1000] * 5)
    page = render_report([Chapter(summary, Options(), envelope_of(noise))] * sensors)
    assert len(page.encode()) < 2_000_000
    assert "<td>98,765°</td>" in page
    assert page.count("<figure>") >= 4 * min(sensors, 4)


def test_a_report_does_not_tell_where_its_files_lie(command, take, pair, tmp_path):
    command(take, pair, "--report", "all.html")
    page = Path("all.html").read_text(encoding="utf-8")
    assert ("pair.csv: ankle</h2>" in page, tmp_path.name in page) == (True, False)


def test_a_single_sample_has_a_report(command, tmp_path):
    write_states(tmp_path / "one.csv", about_z(np.arange(2.0), np.zeros(2))[:1])
    assert command("one.csv", "--report", "one.html").code == 0
    assert not re.search(r"\b(nan|inf)\b", Path("one.html").read_text(encoding="utf-8"))


def test_the_report_works_in_a_browser(command, tmp_path):
    name = "<img src=x onerror=alert(1)>" + "w" * 80
    t = np.arange(400) / 100
    turn = np.interp(t, [1, 3], [0, 716])
    write_states(tmp_path / "a.csv", about_z(t, turn, sensor=name), about_z(t, -turn, sensor="other"))
    assert (
        command(
            "a.csv",
            "--report",
            "report.html",
            "--min-degrees",
            200,
            "--trick-rate",
            1000,
            "--gyro-range",
            2000,
            "--rate-window",
            0.1,
        ).code
        == 0
    )
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        noise = []
        page.on("console", lambda message: noise.append(message.text))
        page.on("request", lambda request: request.is_navigation_request() or noise.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())

        assert page.locator("h2").all_inner_texts() == [name, "other"]
        assert page.locator("script, img, [style]").count() == 0
        for words in ("716°", "1.99", "clockwise from above", "Data quality", "200° or more", "time (s)"):
            assert words in page.inner_text("main")
        scrolls = "[...document.querySelectorAll('main div, html')].some(box => box.scrollWidth > box.clientWidth + 1)"
        for width in (1200, 940, 360):
            page.set_viewport_size({"width": width, "height": 740})
            assert not page.evaluate(scrolls), width
        assert page.locator("code").evaluate_all("flags => flags.map(flag => flag.getClientRects().length)") == [1] * 4
        plot, band = (page.locator(selector).first.bounding_box() for selector in (".plot > svg", "path.spin"))
        assert (band["x"] - plot["x"]) / plot["width"] == pytest.approx(0.25, abs=0.02)
        assert band["width"] / plot["width"] == pytest.approx(0.5, abs=0.02)

        def background(**media):
            page.emulate_media(**media)
            return page.evaluate("getComputedStyle(document.body).backgroundColor")

        assert background(color_scheme="dark") != background(media="print") == "rgb(255, 255, 255)"
        assert noise == []


def test_the_report_has_the_dashboards_colours():
    def colours(style):
        return sorted(re.findall(r"--(x|y|z|rate|spin): (#\w+)", style))

    theme = resources.files("imu_service.api").joinpath("static/css/theme.css").read_text(encoding="utf-8")
    assert colours(STYLE) == colours(theme) != []
