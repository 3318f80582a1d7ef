"""The gateway, the shards, the coordinator, and starting Ray."""
