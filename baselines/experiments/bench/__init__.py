"""The benchmark: one entry on frozen tasks, run as the cells of a sweep."""
