"""Speed and memory, as ratios taken in one run: `python -m scripts.benchmark --help`."""
