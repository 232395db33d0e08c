"""Which column holds what, by the options, the names and the first rows."""
