"""What a folder keeps so that it can predict again: its posteriors, and if asked, its inputs."""
