"""Job files, tables, sweeps, stores and clusters."""
