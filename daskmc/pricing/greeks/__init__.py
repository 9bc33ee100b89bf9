"""Greeks, and the sensitivity to any numeric key of a model."""
