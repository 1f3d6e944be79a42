"""The real server, through real clients, restarts and plain S3."""
