import gc

# The libraries and SimBench's nets are millions of objects, which the default threshold has searched all the time.
gc.set_threshold(50_000)
