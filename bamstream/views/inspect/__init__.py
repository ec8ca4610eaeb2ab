"""The page of `bamstream inspect`."""
