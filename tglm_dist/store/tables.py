"""The store's tables. A change here needs a migration, and a test fails until it has one."""

import sqlalchemy as sa

metadata = sa.MetaData()

# Only as INTEGER does SQLite make a primary key the row id, which saves a second index.
Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

# One row. Locking it serialises the operator's changes.
cluster = sa.Table(
    "cluster",
    metadata,
    sa.Column("signing_key", sa.LargeBinary, primary_key=True),
    # Names the generation of the master key that seals the store. Null for the first.
    sa.Column("latest_signing_key", sa.LargeBinary),
)

agents = sa.Table(
    "agents",
    metadata,
    sa.Column("id", Id, primary_key=True, autoincrement=False),
    # Names the credential that is valid. Null when revoked.
    sa.Column("serial", sa.BigInteger),
    # Sealed under the master key.
    sa.Column("attested", sa.LargeBinary),
)

# Apart from `agents`, whose rows every report reads and so should stay narrow. A forgotten agent has no row.
invitations = sa.Table(
    "invitations",
    metadata,
    sa.Column("agent", Id, primary_key=True, autoincrement=False),
    sa.Column("label", sa.Text, nullable=False, unique=True),
    # The key that used the invitation, which alone may use it again.
    sa.Column("public_key", sa.LargeBinary),
)

# The agents without labels who were invited under one key, so that asking again makes no more.
invitation_lists = sa.Table(
    "invitation_lists",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    # Their ids in order, as little-endian 64-bit integers.
    sa.Column("agents", sa.LargeBinary, nullable=False),
)

# A study's open link.
panels = sa.Table(
    "panels",
    metadata,
    sa.Column("study", sa.Text, primary_key=True),
    # Names the link that is valid.
    sa.Column("serial", sa.BigInteger, nullable=False),
    sa.Column("cap", sa.BigInteger, nullable=False),
    # Empty if anyone may come, with no id.
    sa.Column("parameter", sa.Text, nullable=False),
    sa.Column("completion", sa.Text),
    sa.Column("screened_out", sa.Text),
    sa.Column("reward", sa.BigInteger, nullable=False, server_default="0"),
)

# Who joined by one. An agent's rows all have the serial and the key of its first.
panel_members = sa.Table(
    "panel_members",
    metadata,
    sa.Column("agent", sa.BigInteger, primary_key=True),
    sa.Column("study", sa.Text, primary_key=True, index=True),
    sa.Column("serial", sa.BigInteger, nullable=False),
    sa.Column("public_key", sa.LargeBinary, nullable=False),
)

studies = sa.Table(
    "studies",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("document", sa.Text, nullable=False),
    sa.Column("budget", sa.BigInteger),
    sa.Column("paused", sa.Boolean, nullable=False),
    sa.Column("next_round_at", sa.Double),
    sa.Column("archived", sa.Boolean, nullable=False, server_default=sa.false()),
)

# Every picture that a study has had, since its rounds' terms name them for good.
pictures = sa.Table(
    "pictures",
    metadata,
    # SHA-256, in hex.
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("study", sa.Text, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

rounds = sa.Table(
    "rounds",
    metadata,
    # Random, so that an id is never used twice even across a restore.
    sa.Column("id", Id, primary_key=True, autoincrement=False),
    sa.Column("study", sa.Text, nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("shards", sa.Integer, nullable=False),
    sa.Column("reports", sa.BigInteger, nullable=False),
    sa.Column("min_reports", sa.BigInteger, nullable=False),
    sa.Column("max_reports", sa.BigInteger, nullable=False),
    sa.Column("max_payment", sa.BigInteger, nullable=False),
    # What each of its agents spends. Zero once it has ended and is known to have had no release.
    sa.Column("rho", sa.Double, nullable=False),
    sa.Column("closed_form_epsilon", sa.Double, nullable=False),
    sa.Column("opened_at", sa.Double, nullable=False),
    sa.Column("closes_at", sa.Double),
    sa.Column("ended_at", sa.Double, index=True),
    sa.Column("sealed_total", sa.LargeBinary),
    sa.Column("payout_batch", sa.Integer),
    # A restore brought it back released and unexported, so it may have been paid since.
    sa.Column("from_backup", sa.Boolean, nullable=False, default=False),
    # What each report gets if there is no release. Null with no such promise, or if a restore forgot one.
    sa.Column("guaranteed", sa.BigInteger),
    sa.Column("lottery", sa.Boolean, nullable=False, server_default=sa.false()),
    # Its reports in the sample, and those with a true answer: 0 until it is settled, and null with no checks.
    sa.Column("sampled", sa.BigInteger),
    sa.Column("checked", sa.BigInteger),
    # The panel's price when it opened.
    sa.Column("panel_reward", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("panel_fee", sa.BigInteger, nullable=False, server_default="0"),
    # Its study can end early for those who are not eligible.
    sa.Column("screens", sa.Boolean, nullable=False, server_default=sa.false()),
    # The part of `rho` that marked answers can change, unless `rho` is refunded. Null with one budget.
    sa.Column("sensitive_rho", sa.Double),
    # Whether its payments depend on the answers.
    sa.Column("scored", sa.Boolean, nullable=False, server_default=sa.true()),
    # Null unless the operator has had it forgotten.
    sa.Column("erasure", sa.Text),
    sa.UniqueConstraint("study", "number"),
)

# The primary key is what makes a second release impossible.
documents = sa.Table(
    "documents",
    metadata,
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("payload", sa.LargeBinary, nullable=False),
    # One for each generation of the master key, end to end.
    sa.Column("signature", sa.LargeBinary, nullable=False),
)

round_keys = sa.Table(
    "round_keys",
    metadata,
    sa.Column("round", Id, primary_key=True, autoincrement=False),
    sa.Column("sealed", sa.LargeBinary, nullable=False),
)

# What a round holds back for follow-ups. While it is open, the settled round keeps its key and its reports.
reserves = sa.Table(
    "reserves",
    metadata,
    sa.Column("round", Id, primary_key=True, autoincrement=False),
    # In millionths of the round's budget.
    sa.Column("parts", sa.Integer, nullable=False),
    # In seconds from the round's end.
    sa.Column("keep", sa.Double, nullable=False),
    # Why it ended. Null while it is open.
    sa.Column("ended", sa.Text),
)

# What each follow-up took. The unique fingerprint is what makes a second draw for one request impossible.
debits = sa.Table(
    "debits",
    metadata,
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("parts", sa.Integer, nullable=False),
    sa.Column("fingerprint", sa.Text, nullable=False),
    # Of its signed document.
    sa.Column("digest", sa.Text, nullable=False),
    sa.UniqueConstraint("round", "fingerprint"),
)

# Who is in which round. Joined to `rounds`, this is the privacy ledger.
entries = sa.Table(
    "entries",
    metadata,
    sa.Column("agent", sa.BigInteger, primary_key=True),
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("sequence", sa.BigInteger, nullable=False),
    # Of the sealed report. Both are null after a withdrawal, and the batch alone after an erasure.
    sa.Column("digest", sa.LargeBinary),
    sa.Column("batch", sa.BigInteger),
    sqlite_with_rowid=False,
)

# Sealed reports, a micro-batch to a row. After its commit a batch can only shrink.
report_batches = sa.Table(
    "report_batches",
    metadata,
    sa.Column("id", Id, primary_key=True, autoincrement=False),
    sa.Column("round", sa.BigInteger, nullable=False),
    sa.Column("shard", sa.Integer, nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
    sa.Column("reports", sa.LargeBinary, nullable=False),
    sa.Index("ix_report_batches_shard", "round", "shard", "size"),
)

# What one shard pays to one range of agent ids, sealed under the master key.
payment_blocks = sa.Table(
    "payment_blocks",
    metadata,
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("block", sa.BigInteger, primary_key=True),
    sa.Column("shard", sa.Integer, primary_key=True),
    sa.Column("sealed", sa.LargeBinary, nullable=False),
    # Their receipts' details, in the same order. Apart, because adding up has no need of them.
    sa.Column("details", sa.LargeBinary),
)

# For spot checks. Sealed under the round's key, and named by it, so that they are erased with it.
true_answers = sa.Table(
    "true_answers",
    metadata,
    sa.Column("round", sa.BigInteger, primary_key=True),
    sa.Column("tag", sa.LargeBinary, primary_key=True),
    sa.Column("sealed", sa.LargeBinary, nullable=False),
)

payout_batches = sa.Table(
    "payout_batches",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("confirmed_at", sa.Double),
    sa.Column("from_backup", sa.Boolean, nullable=False),
    # A forgotten round reached it, so its lines hold only remainders.
    sa.Column("erased", sa.Boolean, nullable=False, server_default=sa.false()),
)

# A batch's amounts and remainders in one currency, by agent and in parts, sealed under the master key.
payout_lines = sa.Table(
    "payout_lines",
    metadata,
    sa.Column("batch", sa.Integer, primary_key=True),
    sa.Column("currency", sa.Text, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("sealed", sa.LargeBinary, nullable=False),
)

# Who and what was forgotten. 0 stands for every agent, or every round.
forgotten = sa.Table(
    "forgotten",
    metadata,
    sa.Column("agent", sa.BigInteger, primary_key=True),
    sa.Column("round", sa.BigInteger, primary_key=True),
)

# One row, about this copy of the store, so a restore does not replace it. It is last here because it is
# locked last, and last by name so that a dump loads it last.
timeline = sa.Table(
    "timeline",
    metadata,
    # 0, or the time in milliseconds at which the store last came back from an earlier state.
    sa.Column("era", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("step", sa.BigInteger, nullable=False),
    # Where this row was written.
    sa.Column("origin", sa.Text, nullable=False),
    # The files of PostgreSQL's statistics may hold sealed values that it sampled under format 1.
    sa.Column("stale_statistics", sa.Boolean, nullable=False),
    # Set while the files may hold rows that forgetting erased. Each erasure gives it another value.
    sa.Column("stale_rows", sa.BigInteger),
)
