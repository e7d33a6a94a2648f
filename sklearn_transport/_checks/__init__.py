"""Tests of the data and the fits that end in a statistical warning."""
