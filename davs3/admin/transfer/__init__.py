"""Import and export: one job that copies between two sides, at least one of them a volume."""
