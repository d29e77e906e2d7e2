import subprocess

import pytest

from tests import servers
from tests.helpers import ROOT


@pytest.fixture
def second_release(empty_url):
    """The URL of the database that the second release stored, not yet upgraded."""
    restore = [servers.program("pg_restore"), "--no-owner", "--exit-on-error", "--dbname", empty_url]
    subprocess.run([*restore, ROOT / "tests/releases/second/database.dump"], check=True)
    return empty_url
