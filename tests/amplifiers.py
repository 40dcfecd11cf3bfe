"""Small files as amplifiers write them, all of one session whose trials can be told apart."""

import struct

import numpy as np
from helpers import burst_numbers, continuous, names

RATE = 128
MOTOR = ["C3", "Cz", "C4"]
EVENTS = {1: "left_hand", 2: "right_hand"}
CUES = [(2, 1), (7, 2), (12, 1), (17, 2)]
NOTES = [(onset, 4, EVENTS[code]) for onset, code in CUES]


def microvolts(channels=3, rate=RATE):
    """23 s, with the bursts of `helpers.continuous` on the first channel."""
    return 1e6 * continuous("1212", float(rate), [f"E{n}" for n in range(channels)]).get_data()


def pulses(rate=RATE, width=1):
    codes = np.zeros(23 * rate, int)
    for onset, code in CUES:
        codes[onset * rate :][:width] = code
    return codes


def assert_trials(epochs, numbers=(1, 2, 3, 4), channels=None, rate=None):
    """The epochs are these trials, by their signal, in volts, and have their cues' classes."""
    assert burst_numbers(epochs, epochs.ch_names[0]) == list(numbers)
    assert names(epochs).tolist() == [EVENTS[CUES[number - 1][1]] for number in numbers]
    assert channels is None or epochs.ch_names == list(channels)
    assert rate is None or epochs.info["sfreq"] == rate


def write_table(path, columns, header=True, above="", separator=","):
    """`columns` holds (name, values); a lone value is repeated."""
    length = max(np.size(values) for _, values in columns)
    texts = [
        [f"{v:.6f}" if isinstance(v, float) else str(v) for v in np.broadcast_to(values, length)]
        for _, values in columns
    ]
    rows = [[name for name, _ in columns]] * header + list(zip(*texts, strict=True))
    path.write_text(above + "".join(separator.join(row) + "\n" for row in rows))
    return path


def write_edf(path, signals, notes=(), starts=None, count=None, units=None):
    """EDF+ or BDF+ of 23 records of 1 s, or those in `starts`. `signals` maps name to samples."""
    width = 3 if path.suffix == ".bdf" else 2
    top, seconds = 2 ** (8 * width - 1), starts or range(23)
    spans = {name: (-top, top - 1) if name == "Status" else (-400, 400) for name in signals}
    kind = path.suffix[1:].upper()
    fields = [
        (16, [*signals, f"{kind} Annotations"]),
        (80, [""] * (len(signals) + 1)),
        (8, [*((units or {}).get(name, "uV") for name in signals), ""]),
        *((8, [*(span[end] for span in spans.values()), (-1, 1)[end]]) for end in (0, 1)),
        *((8, [limit] * (len(signals) + 1)) for limit in (-top, top - 1)),
        (80, [""] * (len(signals) + 1)),
        (8, [*(len(values) // 23 for values in signals.values()), 50]),
        (32, [""] * (len(signals) + 1)),
    ]
    head = [
        (8, ["0"]),
        (80, ["X X X X", "Startdate X X X X"]),
        (8, ["01.01.20", "00.00.00", 256 * (len(signals) + 2)]),
        (44, [f"{kind}+{'D' if starts else 'C'}"]),
        (8, [count or len(seconds), 1]),
        (4, [len(signals) + 1]),
    ]
    out = "".join(str(v).ljust(size) for size, values in head + fields for v in values).encode()
    for second in seconds:
        for name, values in signals.items():
            digits = np.interp(np.reshape(values, (23, -1))[second], spans[name], (-top, top - 1))
            out += digits.round().astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()
        own = [f"+{t}\x15{d}\x14{text}\x14\0" for t, d, text in notes if int(t) == second]
        out += f"+{second}\x14\x14\0{''.join(own)}".encode().ljust(50 * width, b"\0")
    path.write_bytes(out)
    return path


def motor_signals(**more):
    return dict(zip(MOTOR, microvolts(), strict=True)) | more


def eeg_stream(rows=slice(None), name="amp", channels=MOTOR):
    stamps = 90 + np.arange(23 * RATE) / RATE
    return name, "EEG", RATE, channels, stamps[rows], microvolts(len(channels)).T[rows]


def cue_stream(cues=CUES, name="cues"):
    return name, "Markers", 0, ["cue"], [90 + t for t, _ in cues], [[str(c)] for _, c in cues]


def write_xdf(path, streams, footers=True, clocks=None, ticks=None):
    """A stream is (name, type, rate, channels, stamps, rows); a channel may be "label/type".

    `clocks` says, by a stream's name, how far ahead its stamps are written, and `ticks` how many of
    their units make a second.
    """

    def sized(content):
        return b"\x04" + struct.pack("<I", len(content)) + content

    def chunk(tag, number, content):
        return sized(struct.pack("<HI", tag, number) + content)

    heads, timed, ends = b"", [], b""
    for number, (name, kind, rate, channels, stamps, rows) in enumerate(streams, 1):
        is_text = isinstance(rows[0][0], str)
        described = "".join(
            "<channel><label>{}</label><type>{}</type></channel>".format(*c.partition("/")[::2])
            for c in channels
        )
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(channels)}</channel_count><channel_format>"
            f"{'string' if is_text else 'float32'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        heads += chunk(2, number, xml.encode()) + chunk(4, number, struct.pack("<dd", 0, 0))
        for stamp, row in zip(stamps, rows, strict=True):
            values = [sized(v.encode()) if is_text else struct.pack("<f", v) for v in row]
            shown = (stamp + (clocks or {}).get(name, 0)) * (ticks or {}).get(name, 1)
            sample = b"\x01\x01\x08" + struct.pack("<d", shown) + b"".join(values)
            timed.append((stamp, chunk(3, number, sample)))
        ends += chunk(6, number, b"<info><sample_count>%d</sample_count></info>" % len(stamps))
    start = b"XDF:" + sized(b"\x01\x00<info><version>1.0</version></info>")
    path.write_bytes(start + heads + b"".join(c for _, c in sorted(timed)) + ends * footers)
    return path


def write_brainvision(path, marks=(), inner=None, data=None):
    """`marks` adds (second, type) to the cues. `inner` is the name that the header goes by."""
    inner = inner or path.stem
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={inner}.eeg\nMarkerFile={inner}.vmrk\nNumberOfChannels=3",
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nSamplingInterval={1e6 / RATE}",
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]",
        *(f"Ch{n}={name},,1,uV" for n, name in enumerate(MOTOR, 1)),
    ]
    path.write_text("\n".join(lines) + "\n")
    events = [(t, f"{kind},") for t, kind in [(0, "New Segment"), *marks]]
    events += [(t, f"Stimulus,S  {code}") for t, code in CUES]
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{n}={x},{t * RATE + 1},1,0\n" for n, (t, x) in enumerate(sorted(events), 1))
    )
    (microvolts() if data is None else data).T.astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def struct_array(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


def write_set(path, data, events, tmin=0.0, types=("", "", ""), fdt=False, **more):
    """`data` is (channels, times[, trials]), and `events` holds (sample from 1, type)."""
    from scipy.io import savemat

    latencies, kinds = zip(*events, strict=True)
    if fdt:
        data.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    eeg = {
        "data": path.with_suffix(".fdt").name if fdt else data,
        "srate": float(RATE),
        "nbchan": 3,
        "pnts": data.shape[1],
        "trials": data.shape[2] if data.ndim == 3 else 1,
        "xmin": tmin,
        "xmax": tmin + (data.shape[1] - 1) / RATE,
        "chanlocs": struct_array(labels=MOTOR, type=types),
        "event": struct_array(latency=[float(x) for x in latencies], type=kinds),
    }
    savemat(path, {"EEG": eeg | more}, appendmat=False)
    return path


def write_bci2000(path, state="TargetCode"):
    """Each channel has a gain and an offset of its own; the cue's state straddles two bytes."""
    gains, offsets = np.array([0.1, 0.02, 0.05]), np.array([0, 100, -50])
    body = (
        f"[ State Vector Definition ]\r\nRunning 1 0 0 0\r\n{state} 8 0 0 7\r\n"
        "[ Parameter Definition ]\r\n"
        f"Source int SamplingRate= {RATE}Hz 256 1 % // rate\r\n"
        "Source list ChannelNames= 3 C3 Cz EMG%20arm % % % // names\r\n"
        "Source floatlist SourceChGain= { a b c } 0.1 0.02muV 0.00005mV 1 % % // gains\r\n"
        "Source floatlist SourceChOffset= 3 0 100 -50 0 % % // offsets\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 2 DataFormat= int16\r\n"
    digits = (microvolts().T / gains + offsets).round()
    frames = np.c_[digits, 1 + 128 * pulses(width=4 * RATE)].astype("<i2")
    path.write_bytes((first.format(len(first.format(0) + body)) + body).encode() + frames.tobytes())
    return path
