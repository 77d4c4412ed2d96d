"""Problem files, system files and results on disk."""
