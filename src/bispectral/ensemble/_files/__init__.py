"""Runs that a user already has: reading the files, and finding which output belongs to which inputs."""
