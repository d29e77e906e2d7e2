"""The reference pages are what the code says, and the code says enough."""

import inspect
import re

import pytest

import tdroute
from tests.helpers import ROOT
from tests.project import reference
from tests.project.examples import IS_REWRITING


@pytest.mark.parametrize("page", reference.PAGES)
def test_a_generated_page_is_up_to_date(page):
    if IS_REWRITING:
        (ROOT / page).write_text(reference.text_of(page))
    assert (ROOT / page).read_text() == reference.text_of(page), "run `make docs`"
    assert not re.search(r"`: None(\n| The default| It is)", reference.text_of(page)), "something lacks a description"


def test_every_public_argument_is_described():
    functions = [(getattr(tdroute, name), {}) for name in reference.FUNCTIONS]
    for handle in (tdroute.Database, tdroute.Network):
        shared = reference.sections(handle)[1]["Args"]
        functions += [(member, shared) for member in reference.members(handle).values() if inspect.isfunction(member)]
    for function, shared in functions:
        prose, entries = reference.sections(function)
        names = {parameter.name for parameter in reference.parameters(function)}
        assert prose, function
        assert names - shared.keys() <= entries["Args"].keys() <= names, function
