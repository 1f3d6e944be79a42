"""The WebDAV layer, over HTTP."""
