"""Results as text, HTML tables and plain data, and the progress bar."""
