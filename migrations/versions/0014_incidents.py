"""Incidents as places and times, and the state of the roads."""

from tdroute.repository.migrate import define_again, run_script

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    run_script("0014_incidents.up.sql")


def downgrade() -> None:
    run_script("0014_incidents.down.sql")
    define_again("0008_segments.up.sql", "remove_incident")
    define_again("0011_plans.up.sql", "incident", "add_incident", "_follow_closures")
    define_again("0013_bookings.up.sql", "link_cost")
