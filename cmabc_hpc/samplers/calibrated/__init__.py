"""ABC whose error bars hold at any n_s >= 2. docs/calibrated.md has the derivation."""
