"""Static splits of the jobs among servers, at random or by size."""
