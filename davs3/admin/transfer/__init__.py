"""Import and export: one job that copies between two sides, of which one is a volume."""
