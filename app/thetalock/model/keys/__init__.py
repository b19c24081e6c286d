"""What there is to say of a key, and a file's tables read with that help.

Runs in every process. Touches no clock or port, and no file but a table's own source, for its help.
"""
