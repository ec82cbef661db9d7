import pytest


@pytest.fixture(params=[False, True], ids=["file", "live"])
def live(request):
    return request.param
