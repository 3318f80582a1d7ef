"""Sizes that both ends of the wire agree on."""

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_BATCH = 2000
# Room for the longest row that a study can have.
MAX_SEALED_BYTES = 16 * 2**10
MAX_LABEL_LENGTH = 200
# Ids are unsigned on the wire and signed in SQL.
MAX_ID = 2**63 - 1
# Of a cluster's keys. Each adds a signature to every document.
MAX_GENERATIONS = 100
# Of one round. Each holds the questionnaire, and all travel with the release.
MAX_FOLLOW_UPS = 50
# The one that passes this is the last, so that they fit in the 64 MiB that a client takes in one message.
MAX_FOLLOW_UP_BYTES = 24 * 2**20
