"""Sizes that both ends of the wire agree on."""

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_BATCH = 2000
MAX_SEALED_BYTES = 4096
MAX_LABEL_LENGTH = 200
# Ids are unsigned on the wire and signed in SQL.
MAX_ID = 2**63 - 1
# Of a cluster's keys. Each adds a signature to every document.
MAX_GENERATIONS = 100
