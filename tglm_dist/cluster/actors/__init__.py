"""The shards and the coordinator: the only code that sees rows and exact sums."""
