"""One module for each kind of step. A step is a generator that the session drives."""
