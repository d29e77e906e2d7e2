"""Lessons beyond the typical week, the network's outlook, holidays, and suspect measurements."""

from tdroute.repository.migrate import define_again, run_script

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    run_script("0007_forecasts.up.sql")


def downgrade() -> None:
    define_again("0005_running.up.sql", "_base_cost")
    define_again("0006_streets.up.sql", "link_cost")
    run_script("0007_forecasts.down.sql")
