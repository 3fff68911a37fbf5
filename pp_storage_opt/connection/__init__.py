"""Connection requests: hosting capacity, operating envelopes, and what a connection is accepted by."""
