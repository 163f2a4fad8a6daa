"""Reads users' files, databases and price services, and merges them into a home's inputs."""
