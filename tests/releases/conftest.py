import subprocess
from pathlib import Path

import pytest

from tests import servers


@pytest.fixture(params=["first", "second"])
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture
def restored(release, empty_url):
    restore = [servers.program("pg_restore"), "--no-owner", "--exit-on-error", "--dbname", empty_url]
    subprocess.run([*restore, release / "database.dump"], check=True)
    return empty_url
