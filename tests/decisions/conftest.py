import pytest

from connectors.files.conventions import Conventions
from tests.support.misdescribed import SEVEN_WEEKS
from twin.service.preview import outlook_after


@pytest.fixture(scope="session")
def outlook(tmp_path_factory):
    return outlook_after(SEVEN_WEEKS.plant, SEVEN_WEEKS.write(tmp_path_factory.mktemp("world")), Conventions(), print)
