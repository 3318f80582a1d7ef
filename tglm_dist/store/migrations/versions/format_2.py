"""Store format 2: the timeline, panels, checks, rotation, payouts in parts, and no secret in statistics."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

# Every column that holds something sealed. A test fails if one is missing.
_SEALED = (
    ("rounds", "sealed_total"),
    ("agents", "attested"),
    ("round_keys", "sealed"),
    ("report_batches", "reports"),
    ("payment_blocks", "sealed"),
    ("payment_blocks", "details"),
    ("payout_lines", "sealed"),
    ("true_answers", "tag"),
    ("true_answers", "sealed"),
)


def upgrade() -> None:
    op.create_table(
        "panels",
        sa.Column("study", sa.Text(), nullable=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("cap", sa.BigInteger(), nullable=False),
        sa.Column("parameter", sa.Text(), nullable=False),
        sa.Column("completion", sa.Text()),
        sa.PrimaryKeyConstraint("study"),
    )
    op.create_table(
        "panel_members",
        sa.Column("agent", sa.BigInteger(), nullable=False),
        sa.Column("study", sa.Text(), nullable=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("public_key", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("agent", "study"),
    )
    op.create_index("ix_panel_members_study", "panel_members", ["study"])
    op.add_column("studies", sa.Column("archived", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "invitation_lists",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("agents", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.add_column("rounds", sa.Column("guaranteed", sa.BigInteger()))
    op.add_column("rounds", sa.Column("lottery", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("rounds", sa.Column("sampled", sa.BigInteger()))
    op.add_column("rounds", sa.Column("checked", sa.BigInteger()))
    op.add_column("payment_blocks", sa.Column("details", sa.LargeBinary()))
    op.create_table(
        "true_answers",
        sa.Column("round", sa.BigInteger(), nullable=False),
        sa.Column("tag", sa.LargeBinary(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("round", "tag"),
    )
    op.add_column("cluster", sa.Column("latest_signing_key", sa.LargeBinary()))
    # A batch of format 1 becomes one part, the first, which is sealed as the whole was.
    op.create_table(
        "payout_parts",
        sa.Column("batch", sa.Integer(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("batch", "currency", "part"),
    )
    op.execute("INSERT INTO payout_parts SELECT batch, currency, 0, sealed FROM payout_lines")
    op.drop_table("payout_lines")
    op.rename_table("payout_parts", "payout_lines")
    op.create_table(
        "timeline",
        sa.Column("era", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("step", sa.BigInteger(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("stale_statistics", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("era"),
    )
    # Step 1 puts it ahead of a witness that has seen nothing.
    if op.get_bind().dialect.name == "sqlite":
        op.execute("INSERT INTO timeline VALUES (0, 1, 'sqlite', false)")
        return
    op.execute("INSERT INTO timeline VALUES (0, 1, 'timeline'::regclass::oid::text, true)")
    for table, column in _SEALED:
        # Setting the type that it already has rewrites nothing, and is how an owner can drop its statistics.
        op.execute(f"ALTER TABLE {table} ALTER {column} TYPE bytea, ALTER {column} SET STATISTICS 0")
    # Or a forgotten person's id could stay in a histogram.
    op.execute("ALTER TABLE invitations ALTER label TYPE text, ALTER label SET STATISTICS 0")
