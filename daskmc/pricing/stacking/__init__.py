"""StackMC as post-processing, on the normals and values of a simulator that is not ours."""
