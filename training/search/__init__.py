"""A search for a small network's weights, by simulation alone."""
