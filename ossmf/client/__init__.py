"""The clients of a broker: `Publisher`, `Subscriber` and `Runs`, and the parts that they are built from.

publisher.py                `Publisher`, with which an instrument sends spectra
run_joiner.py               how it joins or begins its run
sender.py                   its background thread
outbox.py                   its batches, from the time that they are queued until they are acknowledged
send_window.py              how many bytes may be in flight
exit_hooks.py               the delivery of what is still queued when the process ends

subscriber.py               `Subscriber`, which follows updates
abundance_subscription.py   its iterator over abundances
subscription.py             the base of both

runs.py                     `Runs`, which lists, redoes, ends and deletes runs

requests.py                 the requests of every client, and their repetition after a loss
loss_detector.py            the test of whether an answer is lost or late
liveness_probe.py           the test of whether a silent broker is still there
"""
