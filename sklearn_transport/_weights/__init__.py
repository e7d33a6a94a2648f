"""The weights on the trial's rows: propensity, balancing and density ratios."""
