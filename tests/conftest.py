import gc
import os

# The libraries and SimBench's nets are millions of objects, which the default threshold has searched all the time.
gc.set_threshold(50_000)
os.environ["PP_STORAGE_OPT_CACHE"] = "off"  # the tests leave the user's cache alone
