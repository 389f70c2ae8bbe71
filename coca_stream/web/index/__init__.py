"""Keeps an SQLite index of a deployment's committed events.

watch.py asks Kafka where the topics end. follower.py reads them, columns.py decodes what it read, and
writer.py stores that, with the offsets of progress.py, in one transaction of file.py.
"""
