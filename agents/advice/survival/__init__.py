"""Attack times from observations that may be unfinished, for logs and for the live defender."""
