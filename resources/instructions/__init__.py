"""What the subject reads, one file for each language."""
