"""What a command writes for people to look at: the report's page and plots, and the table of a comparison."""
