"""What the tests share: servers, stores and helpers."""
