"""The server: connections, bulk transfers, roles and the lease."""
