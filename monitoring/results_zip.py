"""Offer a run's folder of results as a zip archive to download."""

import io
import re
import tempfile
import zipfile
from pathlib import Path

from ossmf.client.requests import Requests
from ossmf.errors import OssmfError
from ossmf.report.export.results_folder import write_results
from ossmf.report.export.sources import load_run
from ossmf.runtime.http_server import Response
from ossmf.wire.address import Endpoint

# The archive is built in memory, so a longer run is refused.
MAX_DOWNLOAD_SPECTRA = 1_000_000


def zip_results(broker: Endpoint, stream: str, run: int | None) -> Response:
    """Answer with the results of a run, or of the stream's latest if `run` is None."""
    try:
        with Requests(broker) as requests, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            record = requests.recall(stream, run)
            source = load_run(requests, stream, record)
            if source.result.summary.n_seen - source.first > MAX_DOWNLOAD_SPECTRA:
                return Response("This run is too long to download here: use `ossmf export`.\n", status=413)
            write_results(Path(folder), source)
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for path in sorted(Path(folder).iterdir()):
                    archive.write(path, path.name)
    except OssmfError as error:
        return Response(f"{error}\n", status=404 if isinstance(error, ValueError) else 503)
    filename = re.sub(r"[^\w-]+", "_", f"{stream}-run{record.run}", flags=re.ASCII)
    headers = {"Content-Disposition": f'attachment; filename="{filename}.zip"'}
    return Response(packed.getvalue(), "application/zip", headers=headers)
