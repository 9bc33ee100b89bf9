"""The bounded pilot run by which `auto` chooses a sampler and controls."""
