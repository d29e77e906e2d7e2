"""The editions that prepared files are named after."""

from tdroute.repository.migrate import define_again, run_script

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    run_script("0012_editions.up.sql")


def downgrade() -> None:
    define_again("0003_live_traffic.up.sql", "_hold_links")
    define_again("0009_arrivals.up.sql", "_note_change")
    run_script("0012_editions.down.sql")
