"""Columns to numbers. Arrow converts the usual spellings, and the rest are read by shape."""
