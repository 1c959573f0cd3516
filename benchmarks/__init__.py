"""Accuracy and speed, beside the peers. Run ``python -m benchmarks`` from the root of the checkout."""
