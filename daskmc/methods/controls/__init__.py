"""Controls are functions of the same normals as the payoff, with known means."""
