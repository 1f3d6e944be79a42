"""Each file replays the requests of one client, and reads the answers as that client does."""
