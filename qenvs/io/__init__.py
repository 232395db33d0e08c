"""Files, text and progress bars: what every layer reads and writes with."""
