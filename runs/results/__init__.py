"""Results: their verdicts, their stored form, and their wording."""
