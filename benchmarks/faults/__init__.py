"""Delivery under faults, against a real broker. The tests run the same scenarios in short."""
