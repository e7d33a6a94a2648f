"""A fitted trial, which gives curves for a target."""
