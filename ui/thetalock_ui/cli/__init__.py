"""Each command parses, calls the application and prints."""
