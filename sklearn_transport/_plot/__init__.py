"""Displays in scikit-learn's style. matplotlib is imported when one is drawn."""
