"""Value at risk, expected shortfall and exposure profiles of a position or a small portfolio."""
