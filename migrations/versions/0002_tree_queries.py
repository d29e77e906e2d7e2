"""The functions and views that read trees."""

from tdroute.repository.migrate import run_script

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    run_script("0002_tree_queries.up.sql")


def downgrade() -> None:
    run_script("0002_tree_queries.down.sql")
