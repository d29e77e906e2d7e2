"""Standing trips, and the node nearest to a coordinate."""

from tdroute.repository.migrate import run_script

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    run_script("0010_trips.up.sql")


def downgrade() -> None:
    run_script("0010_trips.down.sql")
