"""Each suite is a module with `run(runner) -> Report`.

Those that count calls also have `peer_results(runner)`. The rest read the clock, and run one thing at a time.
"""

COUNTED = (
    *("defaults", "packages", "fits", "kinks", "global_search", "tuning", "noise", "seeds"),
    *("smooth", "real", "constraints", "hosts"),
)
TIMED = ("seconds", "timing", "scale", "parallel")
# Their tables help a user to choose, and are in the manual. The others, and all goals, are in README.md.
IN_MANUAL = ("defaults", "packages", "fits", "kinks", "global_search", "tuning", "noise", "seeds", "seconds")
