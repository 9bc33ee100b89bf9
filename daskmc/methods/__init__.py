"""Methods combine samplers and controls, and report an honest error."""
