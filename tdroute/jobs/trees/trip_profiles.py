"""Grouping standing trips by their vehicles' profiles."""

from collections import defaultdict
from collections.abc import Iterable

from tdroute.loaded.cache import NetworkCache
from tdroute.model.answers.trips import Answer, Question
from tdroute.model.errors import InvalidInput, NotFound
from tdroute.model.profiles import Profile
from tdroute.repository.roads import networks, profiles


def by_profile(
    cache: NetworkCache, questions: Iterable[Question]
) -> tuple[dict[Profile, list[Question]], list[Answer]]:
    """With the answers to those whose profile is unknown."""
    by_text = defaultdict(list)
    for question in questions:
        by_text[question.profile].append(question)
    stored = {}
    if any(by_text):
        with cache.server.connect() as connection:
            stored = profiles.all_of(connection, networks.get(connection, cache.name).id)
    groups: dict[Profile, list[Question]] = defaultdict(list)
    failures: list[Answer] = []
    for text, group in by_text.items():
        try:
            profile = profiles.resolved(profiles.from_text(text), stored)
        except (InvalidInput, NotFound) as error:
            failures += [Answer(each.trip_id, each.revision, str(error)) for each in group]
        else:
            groups[profile] += group
    return groups, failures
