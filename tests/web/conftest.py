import pytest

import tdroute
from tests.web.serving import TOKEN, load_town, serving


@pytest.fixture(scope="package")
def web_db(new_database, template):
    with new_database(template) as url, tdroute.connect(url) as database:
        yield database


@pytest.fixture(scope="package")
def town(web_db, tmp_path_factory):
    return load_town(web_db, tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="package")
def http(web_db, town):
    """For tests that leave the town as it is."""
    with serving(web_db, default="town", token=TOKEN, origins=["http://127.0.0.1:1"]) as client:
        yield client
