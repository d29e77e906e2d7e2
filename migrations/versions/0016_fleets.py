"""What trackers say beyond a place, link times with a halt, and trips that are known by their ends."""

from tdroute.repository.migrate import define_again, run_script

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    run_script("0016_fleets.up.sql")


def downgrade() -> None:
    define_again("0013_bookings.up.sql", "_make_room_for_positions")
    define_again("0008_positions.up.sql", "_add_position")
    run_script("0016_fleets.down.sql")
