"""`bamstream inspect`."""
