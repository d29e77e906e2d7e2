"""${message}"""

from tdroute.repository.migrate import run_script

revision = "${up_revision}"
down_revision = "${down_revision}"


def upgrade() -> None:
    run_script("${up_revision}_${message.lower().replace(' ', '_')}.up.sql")


def downgrade() -> None:
    run_script("${up_revision}_${message.lower().replace(' ', '_')}.down.sql")
