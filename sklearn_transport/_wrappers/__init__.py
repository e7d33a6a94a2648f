"""Estimators that wrap a transporter, for several outcomes and arms, and for whole curves."""
