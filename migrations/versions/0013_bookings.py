"""Booked routes, the links' capacities, and the forecast's score of itself."""

from tdroute.repository.migrate import define_again, run_script

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    run_script("0013_bookings.up.sql")


def downgrade() -> None:
    define_again("0006_streets.up.sql", "network_link")
    define_again("0008_positions.up.sql", "_make_room_for_positions")
    define_again("0010_trips.up.sql", "_ask_trip", "trip_eta")
    define_again("0011_plans.up.sql", "link_cost")
    run_script("0013_bookings.down.sql")
