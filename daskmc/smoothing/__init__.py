"""The geometry behind smoothing: a line through the normals, and a control for what is left across it."""
