"""Steppers run backwards: from slopes in each path to slopes in the numbers that made it."""
