"""Experiments: populations, the fleet, simulations, the planner and the audits."""
