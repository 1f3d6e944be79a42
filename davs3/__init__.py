"""A WebDAV server that turns an S3 bucket into a network drive."""
