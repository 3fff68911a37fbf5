"""From numbers to a ``Plan``: the power-flow check, the write-back and the replay."""
