"""The built-in products, one to a file."""
