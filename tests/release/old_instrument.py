"""Publish a file's spectra, and print what a subscriber received, as JSON. An older release runs this."""

import json
import sys

import numpy as np

from ossmf import Publisher, Subscriber

order = json.loads(sys.argv[1])
address, key, heard = order["address"], order["key"], {}
for one in order["runs"]:
    data, rows = np.load(one["file"]), slice(one["start"], one["stop"])
    with Publisher(address, one["stream"], key=key, axis=data["axis"], timeout=60, **one["settings"]) as out:
        out.send(data["Y"][rows], data["coords"][rows])
        out.flush()
        if one["finish"]:
            with Subscriber(address, one["stream"], run=out.run, key=key) as feed:
                updates = [feed.get(60)]
                final = out.finish()
                updates += feed
            heard[one["stream"]] = {"final": final.to_dict(), "updates": [update.to_dict() for update in updates]}
print(json.dumps(heard))
