"""Each message needs a key with a certain role, and for the stream that it names."""

from ossmf.errors import RefusedError
from ossmf.wire import messages as m
from ossmf.wire.keys import VERSION, Grant, Role

# Every client of a broker without keys has this grant.
ANYONE = Grant(version=VERSION, public="", roles=["work", "administer"])

_PUBLISH: tuple[Role, ...] = ("publish", "administer")
_SUBSCRIBE: tuple[Role, ...] = ("subscribe", "administer")
_ROLES: dict[type[m.Message], tuple[Role, ...]] = {
    # Any role may ask for a list, since that shows only the key's streams.
    **dict.fromkeys([m.Status, m.ListRuns, m.Ping], ("publish", "subscribe", "work", "administer")),
    **dict.fromkeys([m.Delete, m.Backup, m.Copy], ("administer",)),
    **dict.fromkeys([m.Open, m.Batch, m.Finish, m.Abort, m.Redo], _PUBLISH),
    **dict.fromkeys([m.Follow, m.FollowAbundances, m.Recall, m.Read], _SUBSCRIBE),
    **dict.fromkeys([m.Heartbeat, m.Resume, m.Checkpoint, m.Fetch, m.Report, m.Abandon, m.Unmixing], ("work",)),
}


def check_access(grant: Grant | None, message: m.Message) -> Grant:
    """Return the grant if it allows this message, and refuse otherwise. A revoked key's grant is None."""
    if grant is None:
        raise RefusedError("this key is no longer listed by the broker", "forbidden")
    _check_role(grant, _ROLES[type(message)])
    # A redo reads one stream and writes another.
    if isinstance(message, m.Redo):
        _check_role(grant, _SUBSCRIBE)
        _check_stream(grant, message.name)
    if isinstance(message, m.Backup | m.Copy) and grant.streams is not None:
        raise RefusedError("a backup needs a key for all streams", "forbidden")
    _check_stream(grant, getattr(message, "stream", None))
    return grant


def _check_role(grant: Grant, roles: tuple[Role, ...]) -> None:
    if not any(role in grant.roles for role in roles):
        raise RefusedError(
            f"that needs a key with the role {roles[0]!r}; this one has {', '.join(grant.roles)}", "forbidden"
        )


def _check_stream(grant: Grant, stream: str | None) -> None:
    if stream is not None and not grant.covers(stream):
        raise RefusedError(f"this key is not for the stream {stream!r:.140}", "forbidden")
