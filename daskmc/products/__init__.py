"""Products turn paths into discounted cash flows."""
