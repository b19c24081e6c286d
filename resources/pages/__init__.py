"""Templates and styles of the HTML pages: the report, and the bench certificate."""
