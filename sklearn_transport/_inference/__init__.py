"""The bootstrap and cross-fitting, under joblib."""
