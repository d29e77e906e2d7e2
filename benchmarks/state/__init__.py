"""A map as large as a state, beside OSRM, Valhalla and an earlier release."""
