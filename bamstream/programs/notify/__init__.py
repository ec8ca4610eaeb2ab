"""`bamstream notify`: alarms as messages to people."""
