"""The agent, relay and operator clients."""
