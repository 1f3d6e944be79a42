"""Random operations, faults and crashes, checked against a model."""
