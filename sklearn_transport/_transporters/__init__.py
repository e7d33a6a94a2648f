"""The public estimators: thin, they wire the other parts together."""
