"""From fits to curves, by scoring held-out folds."""
