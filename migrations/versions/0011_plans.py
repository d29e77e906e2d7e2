"""Functions and views whose plans do not depend on statistics."""

from tdroute.repository.migrate import define_again, run_script

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    run_script("0011_plans.up.sql")


def downgrade() -> None:
    define_again("0002_tree_queries.up.sql", "_vertex")
    define_again("0006_streets.up.sql", "_least_cost", "next_link_along")
    define_again("0007_forecasts.up.sql", "_judged", "suspect_measurement", "_base_cost", "link_cost")
    define_again(
        "0008_segments.up.sql", "incident", "add_incident", "network_segment", "_follow_closures", "_follow_segments"
    )
    define_again("0009_arrivals.up.sql", "_add_measurement")
    define_again("0010_trips.up.sql", "nearest_node", "trip_path")
    run_script("0011_plans.down.sql")
