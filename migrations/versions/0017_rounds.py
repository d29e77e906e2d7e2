"""The stops of standing trips, and the vehicles that they follow."""

from tdroute.repository.migrate import define_again, run_script

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    run_script("0017_rounds.up.sql")


def downgrade() -> None:
    define_again("0015_profiles.up.sql", "_ask_trip")
    run_script("0017_rounds.down.sql")
