"""From fits to curves, by refitting on resamples."""
