"""Store format 3: a panel's price, screening, pictures, forgetting and reserves."""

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
    op.add_column("rounds", sa.Column("scored", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column("rounds", sa.Column("erasure", sa.Text()))
    op.add_column(
        "payout_batches", sa.Column("erased", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "forgotten",
        sa.Column("agent", sa.BigInteger(), nullable=False),
        sa.Column("round", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("agent", "round"),
    )
    op.create_table(
        "reserves",
        sa.Column("round", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), autoincrement=False),
        sa.Column("parts", sa.Integer(), nullable=False),
        sa.Column("keep", sa.Double(), nullable=False),
        sa.Column("ended", sa.Text()),
        sa.PrimaryKeyConstraint("round"),
    )
    op.create_table(
        "debits",
        sa.Column("round", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("parts", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("round", "number"),
        sa.UniqueConstraint("round", "fingerprint"),
    )
    op.add_column("timeline", sa.Column("stale_rows", sa.BigInteger()))
    # Under format 2 the forgotten were those with no label, and their ids could stay in the files.
    op.execute(
        "INSERT INTO forgotten SELECT id, 0 FROM agents "
        "WHERE serial IS NULL AND NOT EXISTS (SELECT 1 FROM invitations WHERE agent = agents.id)"
    )
    op.execute("UPDATE timeline SET stale_rows = 0 WHERE EXISTS (SELECT 1 FROM forgotten)")
