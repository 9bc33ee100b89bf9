"""Integrates a payoff exactly along one line through the normals."""
