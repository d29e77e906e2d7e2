"""The next link towards a destination."""

from tdroute.repository.migrate import run_script

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    run_script("0004_guidance.up.sql")


def downgrade() -> None:
    run_script("0004_guidance.down.sql")
