"""The predprey command."""
