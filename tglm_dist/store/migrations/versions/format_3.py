"""Store format 3: a panel's price, screening and pictures."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("panels", sa.Column("screened_out", sa.Text()))
    op.add_column("panels", sa.Column("reward", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("rounds", sa.Column("panel_reward", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("rounds", sa.Column("panel_fee", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("rounds", sa.Column("sensitive_rho", sa.Double()))
    op.add_column("rounds", sa.Column("screens", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "pictures",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("study", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", "study"),
    )
    op.add_column("rounds", sa.Column("erasure", sa.Text()))
    op.add_column(
        "payout_batches", sa.Column("erased", sa.Boolean(), nullable=False, server_default=sa.false())
    )
