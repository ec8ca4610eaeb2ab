"""ZeroMQ sockets and the msgpack wire format."""
