"""Training a closed loop's classifier, and judging what it did."""
