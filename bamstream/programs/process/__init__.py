"""`bamstream process`."""
