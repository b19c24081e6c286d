"""Trial plans and scoring."""
