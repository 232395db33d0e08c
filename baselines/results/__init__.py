"""What runs found, as records, tables and files."""
