"""Many jobs at once, saved to a store."""
