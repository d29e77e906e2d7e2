"""Networks, costs, measurements, tree sets, runs and packed trees."""

from tdroute.repository.migrate import run_script

revision = "0001"
down_revision = None


def upgrade() -> None:
    run_script("0001_tables.up.sql")


def downgrade() -> None:
    run_script("0001_tables.down.sql")
