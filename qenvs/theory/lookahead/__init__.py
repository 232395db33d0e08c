"""The cost of an action when the next job's server is chosen as well."""
