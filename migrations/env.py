"""Runs revisions inside the transaction that `tdroute.repository.migrate` hands over."""

from alembic import context

from tdroute.repository.migrate import REVISION_TABLE

connection = context.config.attributes["connection"]
context.configure(connection=connection, version_table_schema="tdroute", version_table=REVISION_TABLE)
with context.begin_transaction():
    context.run_migrations()
