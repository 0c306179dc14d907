"""Trace files built byte by byte from the formats' standards, with no help from the readers."""

import struct

import numpy as np


def segy(path, traces, *, order=">", code=5, revision=1, binary=None, fields=None, **parts):
    """Write SEG-Y, or SU by the suffix. `binary` and `fields` map a first byte to (type, value).

    A field's value may be a list, with one for each trace. `traces` are bytes, or floats. `parts`
    may be `before` and `after` the traces, and the fields of revision 2's `extension`.
    """

    def packed(size, values, index=0):
        block = bytearray(size)
        for byte, (kind, value) in values.items():
            value = value[index] if isinstance(value, list) else value
            struct.pack_into(order + kind, block, byte - 1, value)
        return block

    counts = parts.get("counts") or [len(trace) for trace in traces]
    usual = {3217: ("H", 1000), 3221: ("H", counts[0] % 2**16), 3225: ("h", code), 3255: ("h", 1)}
    head = packed(3600, usual | {3501: ("B", revision)} | (binary or {}))
    content = b"" if path.suffix == ".su" else head + parts.get("before", b"")
    for index, trace in enumerate(traces):
        usual = {73: ("i", 10), 81: ("i", 100 + 10 * index), 117: ("H", 1000)}
        content += packed(240, usual | {115: ("H", counts[index] % 2**16)} | (fields or {}), index)
        if "extension" in parts:
            content += packed(240, parts["extension"] | {233: ("8s", b"SEG00001")}, index)
        content += trace if isinstance(trace, bytes) else np.array(trace, order + "f4").tobytes()
    path.write_bytes(content + parts.get("after", b""))
    return path


def seg2(path, traces, *, order="<", kind="f4", of_file=None, **keywords):
    """Write SEG-2. A keyword's value may be a list, with one for each trace; None leaves it out."""

    def strings(values):
        texts = [f"{name} {v}".encode() for name, v in values.items() if v is not None]
        block = b"".join(struct.pack(order + "H", len(t) + 3) + t + b"\0" for t in texts) + b"\0\0"
        return block + bytes(-len(block) % 4)

    count, top, body, starts = len(traces), strings(of_file or {}), b"", []
    code = {"i2": 1, "i4": 2, "f4": 4, "f8": 5}[kind]
    for index, trace in enumerate(traces):
        usual = {"CHANNEL_NUMBER": index + 1, "SAMPLE_INTERVAL": 0.00025}
        usual |= {"SOURCE_LOCATION": "0 0 0", "RECEIVER_LOCATION": f"{12 * (index + 1)} 0 0"}
        own = strings(
            usual | {n: v[index] if isinstance(v, list) else v for n, v in keywords.items()}
        )
        samples = np.array(trace, order + kind).tobytes()
        starts.append(32 + 4 * count + len(top) + len(body))
        body += struct.pack(
            order + "HHIIB19x", 0x4422, 32 + len(own), len(samples), len(trace), code
        )
        body += own + samples
    head = struct.pack(order + "HHHHB2sB2s18x", 0x3A55, 1, 4 * count, count, 1, b"", 1, b"\n")
    path.write_bytes(head + struct.pack(f"{order}{count}I", *starts) + top + body)
    return path
