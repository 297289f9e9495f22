"""Everything in the library that serves programs, messages and files of older releases.

Two releases have the number 0.1.0. They speak dialects 1 and 2 of protocol version 1, and store formats 1 and 2.
Release 0.2.0 has the same dialect and the same formats as the second of them.

    settings.py           the settings that each dialect knows, and what it means by one that it leaves out
    further_settings.py   settings and choices that were added after dialect 2
    updates.py            the fields that an update of dialect 1 lacks
    older_brokers.py      what a client or a worker does when its broker is older
    older_clients.py      what the broker does when a client or a worker is older
    saved_models.py       the migrations of saved models and checkpoints

The library never imports a service, so the log's migration stands with the log, in broker/log/format_1.
"""
