"""Messages as bytes, and their places in a series: what sockets and recordings have in common."""
