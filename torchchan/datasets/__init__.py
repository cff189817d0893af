"""Streams of drops for training."""
