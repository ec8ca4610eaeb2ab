"""`bamstream demo`."""
