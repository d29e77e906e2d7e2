"""The methods of `Network` for stored vehicle profiles."""

from tdroute.model.arguments import as_id
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.profiles import Profile
from tdroute.repository.roads import profiles
from tdroute.service.network.handle import Handle


class ProfileMethods(Handle):
    def add_profile(self, name: str, profile: Profile) -> None:
        """Store a vehicle's profile under a name, or replace the profile of that name.

        The tree sets and standing trips that use it follow the change in the next cycle.

        Args:
            name: Letters, digits, `_` and `-`.
            profile: The vehicle.
        """
        if not isinstance(profile, Profile):
            raise InvalidInput(f"give a tdroute.Profile, not {quoted(profile)}")
        with self._editing() as (connection, network):
            profiles.put(connection, network.id, as_id(name, "profile name"), profile)

    def profiles(self) -> dict[str, Profile]:
        """The stored profiles, by name."""
        with self._reading() as (connection, network):
            return profiles.all_of(connection, network.id)

    def drop_profile(self, name: str) -> None:
        """Delete a profile that no tree set and no standing trip uses.

        Args:
            name: The profile's name.
        """
        with self._editing() as (connection, network):
            profiles.drop(connection, network.id, self.name, as_id(name, "profile name"))
