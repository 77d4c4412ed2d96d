"""What a person starts: problems, designs, sweeps, comparisons, files, commands and reports."""
