"""The General Modeling Network Specification, read for cars."""
