"""Rules for some vehicles, stored profiles, and the signs of links."""

from tdroute.repository.migrate import define_again, run_script

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    run_script("0015_profiles.up.sql")


def downgrade() -> None:
    run_script("0015_profiles.down.sql")
    define_again("0011_plans.up.sql", "_least_cost")
    define_again("0013_bookings.up.sql", "_ask_trip")
