"""Fitting: one adapter for any learner, the default models, and density ratios."""
