"""Vehicles' positions, and providers' segments."""

from tdroute.repository.migrate import define_again, run_script

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    run_script("0008_positions.up.sql")
    run_script("0008_segments.up.sql")


def downgrade() -> None:
    define_again("0003_live_traffic.up.sql", "remove_incident")
    define_again("0005_running.up.sql", "status")
    define_again("0006_streets.up.sql", "_add_measurement", "add_incident", "incident")
    run_script("0008_feeds.down.sql")
