from tests.service.conftest import frames, source

__all__ = ["frames", "source"]
