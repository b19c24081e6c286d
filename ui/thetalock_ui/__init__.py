"""Commands and windows. They run in the processes that a user sees, and call `thetalock`."""
