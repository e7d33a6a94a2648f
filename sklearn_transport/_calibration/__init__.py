"""Finding a plausible region of (Γ0, Γ1) from the trial itself."""
