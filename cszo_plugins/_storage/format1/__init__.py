"""Reading what version 1 of the format stored. It was a dump of private classes, which are read as dicts.

This module is the only way in.
"""

from .host_pickles import (
    retire_nevergrad_paths,
    retire_optuna_paths,
    upgraded_optimizer,
    upgraded_sampler,
    upgraded_trial,
)
from .journal import count_journal_calls, is_journal_header
from .record import read_identity, read_record
from .studies import options_checksums, upgraded_record, upgraded_snapshot

__all__ = [
    "count_journal_calls",
    "is_journal_header",
    "options_checksums",
    "read_identity",
    "read_record",
    "retire_nevergrad_paths",
    "retire_optuna_paths",
    "upgraded_optimizer",
    "upgraded_record",
    "upgraded_sampler",
    "upgraded_snapshot",
    "upgraded_trial",
]
