"""Speed and memory beside Sionna. Run `python -m benchmarks --help`."""
