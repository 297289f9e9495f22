"""Every message of protocol version 1, with a file for each subject. This module offers all their names.

The name of a message's class and the names of its fields go on the wire, so they cannot change. Unknown fields are
ignored, so fields may be added.
"""

from .backup import Backup, Copied, Copy, Listing
from .base import HOLD_SECONDS, Error, Message, Ordinal, Ping, Pong, Text, Wait
from .following import Follow, FollowAbundances, Unmixed, Updates
from .publishing import Abort, Ack, Batch, Finish, Finished, Finishing, Open, Opened
from .reading_back import Arrival, Logged, Page, Read, Recall, Record
from .runs import Delete, Deleted, ListRuns, Original, Redo, Redoing, RunInfo, RunList, ShownSetting
from .status import RunStatus, Status, StatusReport, WorkerStatus
from .workers import (
    DIALECT,
    Abandon,
    Checkpoint,
    Fetch,
    Heartbeat,
    Lease,
    Leases,
    Records,
    Report,
    Resume,
    Shares,
    Unmix,
    Unmixing,
)

__all__ = [
    "DIALECT",
    "HOLD_SECONDS",
    "Abandon",
    "Abort",
    "Ack",
    "Arrival",
    "Backup",
    "Batch",
    "Checkpoint",
    "Copied",
    "Copy",
    "Delete",
    "Deleted",
    "Error",
    "Fetch",
    "Finish",
    "Finished",
    "Finishing",
    "Follow",
    "FollowAbundances",
    "FromBroker",
    "Heartbeat",
    "Lease",
    "Leases",
    "ListRuns",
    "Listing",
    "Logged",
    "Message",
    "Open",
    "Opened",
    "Ordinal",
    "Original",
    "Page",
    "Ping",
    "Pong",
    "Read",
    "Recall",
    "Record",
    "Records",
    "Redo",
    "Redoing",
    "Report",
    "Resume",
    "RunInfo",
    "RunList",
    "RunStatus",
    "Shares",
    "ShownSetting",
    "Status",
    "StatusReport",
    "Text",
    "ToBroker",
    "Unmix",
    "Unmixed",
    "Unmixing",
    "Updates",
    "Wait",
    "WorkerStatus",
]

# The broker accepts the messages of the first union, and sends those of the second.
ToBroker = (
    Ping
    | Backup
    | Copy
    | Open
    | Batch
    | Finish
    | Abort
    | ListRuns
    | Redo
    | Follow
    | FollowAbundances
    | Unmixing
    | Status
    | Delete
    | Abandon
    | Recall
    | Read
    | Heartbeat
    | Resume
    | Checkpoint
    | Fetch
    | Report
)
FromBroker = (
    Error
    | Pong
    | Listing
    | Copied
    | Opened
    | Ack
    | Finishing
    | Finished
    | Updates
    | Unmixed
    | Unmix
    | RunList
    | Redoing
    | StatusReport
    | Deleted
    | Record
    | Page
    | Leases
    | Checkpoint
    | Records
)
