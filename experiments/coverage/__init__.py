"""How often a 95% interval holds the true price."""
