"""The search engine that every kind of run uses."""
