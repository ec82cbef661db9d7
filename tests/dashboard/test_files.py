"""How the files are served. No browser is needed."""

import mimetypes
import subprocess
import sys

import httpx
import pytest
from anyio.from_thread import start_blocking_portal
from fastapi import FastAPI

from imu_service.api.dashboard import add_dashboard


def get(path):
    app = FastAPI()
    add_dashboard(app)
    with start_blocking_portal() as portal:
        return portal.call(httpx.AsyncClient(transport=httpx.ASGITransport(app)).get, f"http://127.0.0.1{path}")


@pytest.mark.parametrize("path", ["/", "/explorer", "/playground"])
def test_pages_allow_nothing_inline_and_no_other_host(path):
    directives = [directive.split() for directive in get(path).headers["content-security-policy"].split(";")]
    assert ["default-src", "'none'"] in directives
    sources = {source for _, *sources in directives for source in sources}
    assert sources == {"'self'", "'none'"}


def test_no_page_is_served_without_its_policy():
    assert get("/static/index.html").status_code == 404


@pytest.mark.parametrize(
    ("path", "media_type"),
    [("js/dashboard.js", "text/javascript"), ("css/theme.css", "text/css"), ("icon.svg", "image/svg+xml")],
)
def test_media_types_do_not_come_from_the_system(monkeypatch, path, media_type):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, path[path.index(".") :], "text/plain")  # as a Windows registry may say
    assert get(f"/static/{path}").headers["content-type"].split(";")[0] == media_type


def test_the_start_does_not_wait_for_the_report_module():
    code = (
        "import sys, fastapi; from imu_service.api.dashboard import add_dashboard; add_dashboard(fastapi.FastAPI()); "
        "print('imu_service.analysis.report' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
