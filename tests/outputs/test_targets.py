"""What --publish takes. Nothing here connects."""

import pytest

from imu_service.cli.main import main
from imu_service.publish.targets import parse_target


@pytest.mark.parametrize(
    ("url", "shown", "settings"),
    [
        ("https://me:s3cr3t@hooks.example/s3cr3t?hz=s3cr3t", "https://hooks.example:443", {}),
        ("http://[::1]:81", "http://[::1]:81", {}),
        ("osc://localhost:9000/?hz=30&sensor=rig.imu0", "osc://localhost:9000", {"hz": 30, "sensor": "rig.imu0"}),
        ("signalk://127.0.0.1:4123?north=true", "signalk://127.0.0.1:4123", {"north": "true"}),
    ],
)
def test_addresses(url, shown, settings):
    target = parse_target(url)
    assert (target.shown, target.settings, "s3cr3t" in repr(target)) == (shown, settings, False)


@pytest.mark.parametrize(
    ("urls", "advice"),
    [
        ("s3cr3t", "takes mqtt://HOST, osc://"),
        ("ftp://me:s3cr3t@127.0.0.1", "takes mqtt://HOST, osc://"),
        ("http:///s3cr3t", "takes mqtt://HOST, osc://"),
        ("http://me:s3cr3t/x@127.0.0.1", "malformed host or port"),
        ("http://localhost:12/s3cr3t@127.0.0.1", "%40"),
        ("http://127.0.0.1/a#s3cr3t", "%23"),
        ("http://127.0.0.1/s3cr3t\x7f", "characters"),
        ("http://[s3cr3t", "malformed host or port"),
        ("osc://127.0.0.1", "osc://HOST:PORT"),
        ("osc://127.0.0.1:9000?s3cr3t=1", "takes only hz=, sensor="),
        ("osc://127.0.0.1:9000?hz=s3cr3t", "a number from 0 to 1000"),
        ("signalk://127.0.0.1:9000/s3cr3t", "signalk://HOST:PORT"),
        ("http://127.0.0.1/s3cr3t http://me@127.0.0.1:80/s3cr3t", "given twice"),
    ],
)
def test_a_wrong_address_is_refused_without_being_quoted(urls, advice, capsys, tmp_path):
    assert main(["serve", "--port=0", f"--data={tmp_path}", *(f"--publish={url}" for url in urls.split())]) == 2
    error = capsys.readouterr().err
    assert (advice in error, "s3cr3t" in error) == (True, False), error
