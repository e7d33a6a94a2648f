"""Fitting any learner, or a default model, to weighted rows."""
