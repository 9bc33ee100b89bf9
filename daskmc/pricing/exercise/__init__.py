"""Early exercise: a policy is fitted on a sample of its own, frozen, and priced like any other product."""
