"""`ossmf subscribe` and `ossmf status`."""

import json

import click

from ossmf.wire.address import Endpoint

from . import shared_options


@click.command()
@click.argument("stream", required=False)
@click.option("--run", type=click.IntRange(1), help="Follow only this run of STREAM, to its final update.")
@click.option(
    "--until-final", is_flag=True, help="Stop after the first final update, be it of a run that has already ended."
)
@click.option("--abundances", is_flag=True, help="Print each spectrum's abundances instead, until its run ends.")
@click.option("--start", type=click.IntRange(0), help="With --abundances: begin at this position.  [default: now]")
@shared_options.broker
@shared_options.as_json
def subscribe(
    stream: str | None,
    run: int | None,
    until_final: bool,
    abundances: bool,
    start: int | None,
    broker: Endpoint,
    as_json: bool,
) -> None:
    """Follow the updates of one stream, or of all."""
    from ossmf.client.subscriber import Subscriber

    from .display import describe, describe_spectrum, note

    if start is not None and not abundances:
        raise click.UsageError("--start goes with --abundances")
    with Subscriber(broker.address, stream, key=broker.key, run=run) as feed:
        if abundances:
            for block in feed.abundances(start):
                click.echo("\n".join(map(json.dumps if as_json else describe_spectrum, block.to_dicts())))
            return
        if not as_json:
            what = "every stream" if stream is None else f"run {run} of {stream!r}" if run else repr(stream)
            note(f"waiting for updates of {what} on {broker}")
        for update in feed:
            click.echo(json.dumps(update.to_dict()) if as_json else describe(update))
            if until_final and update.final:
                return


@click.command()
@shared_options.broker
@shared_options.timeout(5, "Seconds to wait for the broker.")
@shared_options.as_json
def status(broker: Endpoint, timeout: float, as_json: bool) -> None:
    """Show streams, workers and lag."""
    import msgspec

    from ossmf.client.requests import Requests
    from ossmf.compatibility.older_brokers import with_settings_joined

    from .display import out, standing, table

    with Requests(broker) as requests:
        report = requests.status(timeout)
    if as_json:
        shown = {name: value for name, value in msgspec.to_builtins(report).items() if name not in ("type", "id")}
        shown["streams"] = [with_settings_joined(stream) for stream in shown["streams"]]
        click.echo(json.dumps({"broker": broker.address, **shown}))
        return
    streams = [
        (s.stream, s.run, s.state, s.n_components or "-", s.bands, s.n_logged, s.lag, s.n_rejected, s.n_relevant)
        for s in report.streams
    ]
    headings = ("stream", "run", "state", "K", "bands", "spectra", "lag", "rejected", "relevant")
    out.print(table(headings, streams) if streams else "no streams yet")
    for run in report.streams:
        if run.n_components and (words := standing(run.assumptions, run.uncertainty)):
            out.print(f"{run.stream}: {'; '.join(words)}")
        for warning in run.warnings:
            out.print(f"{run.stream}: {warning}")
    workers = [(w.name, "ready" if w.ready else w.trouble or "starting", w.runs) for w in report.workers]
    out.print()
    out.print(table(("worker", "state", "runs"), workers) if workers else "no workers: start one with `ossmf worker`")
    sizes = f"{report.log_bytes / 2**20:,.0f} MB of spectra, {report.log_disk_bytes / 2**20:,.0f} MB in all"
    out.print(f"\nlog: {sizes}" + (f"; {report.full}" if report.full else ""))
    out.print(f"metrics: {' '.join(report.metrics_urls)}")
