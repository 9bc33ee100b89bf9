"""What users ask for: a price, Greeks, risk and early exercise."""
