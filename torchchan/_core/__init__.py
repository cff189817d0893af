"""Plumbing that knows nothing of channels: checks, records, module behaviour, geometry and random fields."""
