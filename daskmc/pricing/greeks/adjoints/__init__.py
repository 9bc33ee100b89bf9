"""Every first derivative from one backward pass, and second ones from its differences."""
