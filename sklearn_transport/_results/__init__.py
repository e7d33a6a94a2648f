"""Intervals, scales, multiplicity, verdicts and the tipping point."""
