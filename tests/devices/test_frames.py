import struct
from binascii import crc32

from hypothesis import given
from hypothesis import strategies as st

from microbayes_host.devices import frames
from microbayes_host.devices.frames import Decoder, Frame

SEED = 1234
octets = st.integers(0, 255)
board_frames = st.builds(Frame, st.integers(0, 5), octets, octets, octets, st.binary(max_size=192))
noise = st.lists(st.sampled_from([frames.MAGIC, b"\xfe", b"\0", b"\xc0", b"hi"])).map(b"".join)


def as_sent(frame, seed=SEED):
    body = frames.MAGIC + struct.pack("<4BH", *frame[:4], len(frame.payload)) + frame.payload
    return body + struct.pack("<I", crc32(body, seed))


def decode(data, step):
    decoder = Decoder(SEED, exact=False)
    chunks = (data[start : start + step] for start in range(0, len(data), step))
    return [item for chunk in chunks for item in decoder.feed(chunk)]


@given(st.lists(st.tuples(noise, board_frames), max_size=5), st.integers(1, 300))
def test_frames_and_noise_come_apart_however_they_are_cut(pairs, step):
    items = decode(b"".join(text + as_sent(frame) for text, frame in pairs), step)
    assert [item for item in items if isinstance(item, Frame)] == [frame for _, frame in pairs]
    texts = [item for item in items if isinstance(item, bytes)]
    assert b"".join(texts) == b"".join(text for text, _ in pairs)


@given(board_frames, board_frames, st.integers(0, 1000), st.integers(1, 255))
def test_a_damaged_frame_is_dropped_and_does_not_hold_up_the_next(first, second, place, flip):
    damaged = bytearray(as_sent(first))
    damaged[place % len(damaged)] ^= flip
    items = decode(bytes(damaged) + as_sent(second), 7)
    assert [item for item in items if isinstance(item, Frame)] == [second]


@given(board_frames)
def test_a_frame_from_another_run_is_dropped(frame):
    assert not any(isinstance(item, Frame) for item in decode(as_sent(frame, SEED + 1), 50))


@given(st.tuples(octets, octets, octets, octets), st.binary(max_size=73))
def test_a_line_for_the_board_is_printable_and_of_the_predicted_size(header, payload):
    line = frames.encode(header, payload, SEED, exact=False)
    assert len(line) == frames.line_size(len(payload)) <= 110
    assert line.endswith(b"\n")
    assert line[:-1].decode("ascii").isprintable()
