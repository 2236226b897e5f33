"""Everything that we assume about other libraries and about users' objects."""
