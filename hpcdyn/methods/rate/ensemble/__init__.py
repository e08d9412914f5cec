"""The weighted ensemble, which gives both rates from two states alone."""
