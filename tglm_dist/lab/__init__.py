"""Populations, strategies, the fleet, the planner and the audits."""
