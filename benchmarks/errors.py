"""The one way in which a benchmark fails."""


class BenchmarkError(Exception):
    """A server gave a wrong answer or none, so its time would mean nothing."""
