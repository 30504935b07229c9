import pytest

from r_bridge import RUnavailableError, _session
from tests.install_tools import R_PACKAGES


@pytest.fixture(scope="session")
def r():
    try:
        _session.require(R_PACKAGES)
    except RUnavailableError as error:
        pytest.skip(str(error))
    return _session.robjects().r
