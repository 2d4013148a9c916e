"""Errors, storage, workers, progress and seeds. Nothing here knows any astronomy."""
