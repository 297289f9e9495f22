"""Messages, their validation and socket settings. docs/protocol.md is the specification."""
