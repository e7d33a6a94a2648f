"""Transporters at the end of a Pipeline."""
