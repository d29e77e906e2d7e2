"""The commands that run the database, the scheduler and the server."""
