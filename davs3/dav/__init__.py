"""WebDAV's verbs and extensions, a file each, and what they share."""
