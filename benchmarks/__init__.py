"""davs3 against JuiceFS and rclone over a simulated S3 link. Run `python -m benchmarks --help`."""
