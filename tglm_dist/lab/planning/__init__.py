"""The planner: what precision a study buys, and at what price."""
