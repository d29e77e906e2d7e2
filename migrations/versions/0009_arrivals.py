"""What lets a process start and keep up quickly: bundles of large tables, and a short log of new measurements."""

from tdroute.repository.migrate import define_again, run_script

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    run_script("0009_arrivals.up.sql")


def downgrade() -> None:
    run_script("0009_arrivals.down.sql")
    define_again("0001_tables.up.sql", "_changes")
    define_again("0005_running.up.sql", "_note_change")
    define_again("0008_segments.up.sql", "_add_measurement")
