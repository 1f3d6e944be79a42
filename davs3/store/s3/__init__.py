"""The store on S3 and its look-alikes."""

from davs3.store.s3.retry import Patience, RetryPolicy
from davs3.store.s3.store import S3Store

__all__ = ["Patience", "RetryPolicy", "S3Store"]
