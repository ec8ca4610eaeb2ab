"""`bamstream log`."""
