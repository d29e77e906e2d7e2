"""Rules over several links and by the clock, parts of links, and tree format 2."""

from tdroute.repository.migrate import define_again, run_script

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    run_script("0006_streets.up.sql")


def downgrade() -> None:
    define_again("0002_tree_queries.up.sql", "path", "network_link")
    define_again("0003_live_traffic.up.sql", "link_cost", "_add_measurement", "add_incident", "incident")
    define_again("0004_guidance.up.sql", "next_link_after")
    run_script("0006_streets.down.sql")
