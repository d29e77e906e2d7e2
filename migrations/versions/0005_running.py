"""Standbys, logical replication, time zone rules, and guidance for vehicles that may not wait."""

from tdroute.repository.migrate import define_again, run_script

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    run_script("0005_running.up.sql")


def downgrade() -> None:
    define_again("0001_tables.up.sql", "_note_change")
    define_again("0002_tree_queries.up.sql", "_run", "path_tree", "status")
    define_again("0003_live_traffic.up.sql", "_base_cost")
    define_again("0004_guidance.up.sql", "_guidance_run", "_next_link")
    run_script("0005_running.down.sql")
