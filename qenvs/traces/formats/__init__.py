"""Files and data frames to tables: one reader a format."""
