"""A graph run backwards: from what it pays to the slopes in each path."""
