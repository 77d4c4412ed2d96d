"""Controller structures: what is tuned, and how it makes a controller."""
