"""The worker, which is the service that unmixes the runs that the broker leases to it.

command.py             `ossmf worker`
server.py              its loop, with the connection and the clock
state.py               its logic for all runs together
leased_run.py          its logic for one run
schedules/             when each step is taken for a run
inputs/                a run's checkpoint and spectra, on their way from the broker to the model
pools/                 where slow jobs run
abundance_unmixer.py   the abundances that subscribers ask for
flow_control.py        how many bytes may be in flight, and which of them are known to have arrived
resource_errors.py     the errors that mean a shortage of memory, threads or a pool
metrics.py             its Prometheus metrics
"""
