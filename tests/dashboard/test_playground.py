import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import Picture, look, number, numbers, press

# For each `up`, the world's directions to the right and up in the Top view, which makes a right-handed set with `up`.
TOP_VIEWS = {
    "+z": ([1, 0, 0], [0, 1, 0]),
    "-z": ([1, 0, 0], [0, -1, 0]),
    "+y": ([1, 0, 0], [0, 0, -1]),
    "-y": ([1, 0, 0], [0, 0, 1]),
    "+x": ([0, 1, 0], [0, 0, 1]),
    "-x": ([0, 1, 0], [0, 0, -1]),
}


@pytest.fixture
def playground(page, server):
    page.goto(f"{server.url}/playground")
    return page


def turn(page, axis, degrees):
    for name, value in zip(["axis-x", "axis-y", "axis-z", "angle"], [*axis, degrees], strict=True):
        page.fill(f"#{name}", str(value))
    return Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis))


def test_the_forms_agree_with_scipy(playground):
    playground.select_option("#up", "-y")
    for axis, degrees in [((1, 2, 3), 50), ((-4, 0.5, 1), -200), ((0, 1, -1), 400)]:
        rotation = turn(playground, axis, degrees)
        assert numbers(playground, "qx", "qy", "qz", "qw") == pytest.approx(rotation.as_quat(), abs=6e-5)
        matrix = numbers(playground, *(f"m{i}{j}" for i in range(3) for j in range(3)))
        assert matrix == pytest.approx(rotation.as_matrix().ravel(), abs=6e-5)
        assert numbers(playground, "yaw", "pitch", "roll") == pytest.approx(rotation.as_euler("ZYX", True), abs=0.06)
        verticals = numbers(playground, "vertical-x", "vertical-y", "vertical-z")
        assert verticals == pytest.approx(-rotation.as_matrix()[1], abs=6e-4)


def test_the_axes_are_drawn_where_they_point_for_every_up(playground):
    rotation = turn(playground, (1, 1, 1), 60)  # no axis points at the viewer in any view
    for up, (right, away) in TOP_VIEWS.items():
        playground.select_option("#up", up)
        skyward = np.cross(right, away)
        assert skyward["xyz".index(up[1])] == int(f"{up[0]}1")
        for viewpoint, screen in {"Top": [right, away], "Side": [right, skyward]}.items():
            picture = look(playground, viewpoint)
            for letter, body_axis in zip("xyz", rotation.as_matrix().T, strict=True):
                expected = np.array(screen) @ body_axis
                drawn = picture.direction(f"--{letter}")
                assert drawn == pytest.approx(expected / np.linalg.norm(expected), abs=0.05), (up, viewpoint, letter)


def test_the_board_shows_its_top_until_it_is_turned_over(playground):
    def brightness():
        pixels = look(playground, "Top").pixels
        return np.median(pixels[pixels[..., 3] == 255][:, :3])

    for up in ("+z", "-z"):
        playground.select_option("#up", up)
        turn(playground, (1, 0, 0), 0)
        assert brightness() < 110
        playground.get_by_text("Upside down").click()
        assert brightness() > 160


@pytest.mark.parametrize("degrees", [80, -80])
def test_the_arc_runs_from_the_start_to_the_nose(playground, degrees):
    turn(playground, (0, 0, 1), degrees)
    points = look(playground, "Top").points("--spin")
    x, y = points[np.linalg.norm(points, axis=1) > 0.4].T  # the axis of rotation is in the middle
    angles = np.degrees(np.arctan2(y, x))
    assert [angles.min(), angles.max()] == pytest.approx(sorted([0, degrees]), abs=5)


def test_dragging_and_keys_orbit(playground):
    turn(playground, (0, 0, 1), 0)
    assert look(playground, "Top").direction("--x") == pytest.approx([1, 0], abs=0.03)
    playground.locator("#stage canvas").hover()
    playground.mouse.down()
    playground.locator("#stage canvas").hover(position={"x": 0, "y": 0}, force=True)
    playground.mouse.up()
    assert Picture(playground, "#stage canvas").direction("--x")[0] < 0
    expect(playground.locator("#stage [aria-pressed=true]")).to_have_count(0)

    look(playground, "Top")
    for _ in range(9):
        playground.press("#stage canvas", "ArrowRight")
    assert Picture(playground, "#stage canvas").direction("--x") == pytest.approx([0, 1], abs=0.03)


def test_sliders_and_examples_set_the_rotation(playground):
    playground.get_by_text("One turn").click()
    assert number(playground, "#qw") == -1
    expect(playground.get_by_label("Angle slider")).to_have_value("360")
    playground.get_by_label("Angle slider").fill("90")
    assert numbers(playground, "qw", "qz", "yaw") == [0.7071, 0.7071, 90]


def test_a_zero_axis_or_an_empty_box_gives_no_number(playground):
    playground.get_by_text("Quarter turn").click()
    for value, words in [("0", "needs a direction"), ("", "Enter a number")]:
        playground.fill("#axis-z", value)
        expect(playground.locator("#problem")).to_contain_text(words)
        assert np.isnan(numbers(playground, "qw", "m00", "yaw", "vertical-z")).all()
        assert not Picture(playground, "#stage canvas").mask("--x").any()


def test_a_quaternion_or_angles_can_be_typed_and_a_change_of_form_keeps_the_rotation(playground):
    for form, typed, rotation in [
        ("Quaternion", {"w": 1, "x": -2, "y": 3, "z": 0.5}, Rotation.from_quat([-2, 3, 0.5, 1])),
        ("Euler angles", {"yaw": 100, "pitch": -35, "roll": 70}, Rotation.from_euler("ZYX", [100, -35, 70], True)),
    ]:
        press(playground, form)
        for name, value in typed.items():
            playground.fill(f"#typed-{name}", str(value))
        for shown in (form, "Axis and angle", "Euler angles", "Quaternion"):
            press(playground, shown)
            matrix = numbers(playground, *(f"m{i}{j}" for i in range(3) for j in range(3)))
            assert matrix == pytest.approx(rotation.as_matrix().ravel(), abs=6e-5)
    for name in "wxyz":
        playground.fill(f"#typed-{name}", "0")
    expect(playground.locator("#problem")).to_contain_text("no rotation")
