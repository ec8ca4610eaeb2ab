"""`python -m bamstream`."""

from bamstream.cli.main import main

main()
