"""Users' tables in, validated source and target samples out."""
