"""Runs revisions inside the transaction that `tdroute.repository.migrate` hands over."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="tdroute")
with context.begin_transaction():
    context.run_migrations()
