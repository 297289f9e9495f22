"""Messages survive encoding, damaged ones give a clear error, and addresses are parsed."""

import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ossmf import InputError
from ossmf.wire import codec
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.settings import StatedSettings

BATCH = m.Batch(stream="s", run=1, publisher="p", seq=1, spectra=np.ones((2, 3)), coords=np.ones((2, 2)))
SAMPLES = [BATCH, m.Open(stream="s", settings=StatedSettings(3), bands=4, axis=np.arange(4.0)), m.Follow(cursor="a:1")]

any_msgpack_value = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5)
    | st.just(msgpack.ExtType(5, b"x"))
    | st.just(msgpack.Timestamp(1)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5) | st.binary(max_size=2), inner),
    max_leaves=5,
)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "u1", ">u2", "i4", "i8", "f2"])
def test_arrays_survive_in_any_layout(dtype):
    spectra = np.arange(24).astype(dtype).reshape(4, 6).T[::-1]
    frames = codec.encode(m.Batch(stream="é", run=1, publisher="p", seq=2, spectra=spectra))
    np.testing.assert_array_equal(codec.decode([bytes(frame) for frame in frames], m.ToBroker).spectra, spectra)


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.data())
def test_a_damaged_message_gives_a_message_or_its_own_error(sample, data):
    packed, *arrays = map(bytes, codec.encode(sample))
    header = msgpack.unpackb(packed)
    part = data.draw(st.sampled_from([header, *(value for value in header.values() if isinstance(value, dict))]))
    part[data.draw(st.sampled_from(list(part)))] = data.draw(any_msgpack_value)
    cut = data.draw(st.integers(0, len(packed)))
    for first in msgpack.packb(header), packed[:cut] + data.draw(st.binary(max_size=3)) + packed[cut + 1 :]:
        with contextlib.suppress(codec.MessageError):
            assert isinstance(codec.decode([first, *arrays], m.ToBroker), m.Message)


def test_errors_name_the_cause_and_unknown_fields_are_ignored():
    packed, spectra, coords = codec.encode(BATCH)
    header = msgpack.unpackb(packed)
    assert codec.decode([msgpack.packb(header | {"new": 1}), spectra, coords], m.ToBroker).seq == 1
    for frames, cause in [
        ([], "not a msgpack map"),
        ([b"GET / HTTP/1.1"], "not a msgpack map"),
        ([b"\x81\xa1v" + b"\x91" * 1000 + b"\x01"], "a number `v`"),
        ([b"\x82\xa1v\x01\xa4type" + b"\x91" * 1000 + b"\x01"], "a text `type`"),
        ([packed, spectra], "frame 2 is missing"),
        ([packed, spectra[:-1], coords], "47 bytes, and its shape needs 48"),
        ([msgpack.packb(header | {"v": 2})], "protocol version 2"),
        ([msgpack.packb(header | {"seq": "1"}), spectra, coords], "seq"),
    ]:
        with pytest.raises(codec.MessageError, match=cause):
            codec.decode(frames, m.ToBroker)


def test_an_address_is_completed_or_refused(monkeypatch):
    monkeypatch.setenv("OSSMF_BROKER", "lab-pc")
    assert Endpoint.of(None).address == "tcp://lab-pc:5570"
    assert Endpoint.of("[::1]:99").address == "tcp://[::1]:99"
    for bad in "http://x:1", "tcp://x:70000", "tcp://*:5570", "a b":
        with pytest.raises(InputError, match="should look like"):
            Endpoint.of(bad)
