"""Two in five of the random networks are handled as large ones."""

import pytest


@pytest.fixture(autouse=True)
def some_seeds_as_large_networks(request):
    """The oracles then check the prepared files and the bounds too."""
    if hasattr(request.node, "callspec") and request.node.callspec.params.get("seed", 0) % 5 in (1, 2):
        request.getfixturevalue("all_large")
