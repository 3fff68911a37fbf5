"""The public functions, a file for each question that a user asks.

``coupling``, ``keywords``, ``progress``, ``repeated`` and ``scaling`` answer none: they are what the others share.
"""
