"""The `downscale` command: arguments in, exit code out."""
