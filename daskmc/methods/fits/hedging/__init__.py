"""The parts of the `hedge` fit: what moves, how a product views it, and the holdings that follow."""
