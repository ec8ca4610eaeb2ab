"""`bamstream replay`."""
