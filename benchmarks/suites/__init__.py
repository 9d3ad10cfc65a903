"""Each suite is a module with `run(runner) -> Report`.

Those that count calls also have `peer_results(runner)`. The rest read the clock, and run one thing at a time.
"""

COUNTED = (
    "defaults",
    "packages",
    "fits",
    "smooth",
    "real",
    "constraints",
    "noise",
    "hosts",
    "tuning",
    "global_search",
    "seeds",
)
TIMED = ("timing", "scale", "realistic", "parallel")
