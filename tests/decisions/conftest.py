import pytest

from connectors.files.conventions import Conventions
from tests.support.misdescribed import SEVEN_WEEKS
from twin.service.preview import present_after


@pytest.fixture(scope="session")
def present(tmp_path_factory):
    return present_after(SEVEN_WEEKS.plant, SEVEN_WEEKS.write(tmp_path_factory.mktemp("world")), Conventions(), print)
