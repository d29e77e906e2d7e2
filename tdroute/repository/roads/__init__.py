"""Networks with their nodes, links and rules."""
