"""How feeds write measurements and incidents, and the cost of a link."""

from tdroute.repository.migrate import run_script

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    run_script("0003_live_traffic.up.sql")


def downgrade() -> None:
    run_script("0003_live_traffic.down.sql")
