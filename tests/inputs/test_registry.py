"""A new receiver is a new package: the driver in docs/receivers.md, installed beside rtkd."""

import os
import re
import subprocess
import sys

from tests.support.needs import ROOT

USE = """
from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context
import struct, zlib
body = b"\\x7e\\xa5" + struct.pack("<Q6f", 5000, 0, 0, -9.75, 0, 0, 0.5)
frame = body + struct.pack("<I", zlib.crc32(body))
decoder = StreamDecoder(Context())
(sample,) = decoder.feed(frame[:-1] + b"?" + frame[:9]) + decoder.feed(frame[9:])
tally = decoder.tally
print(sample.accel_mps2, sample.device_ns, dict(tally.messages), dict(tally.damaged))
"""


def test_another_package_adds_a_driver_and_a_broken_one_costs_a_warning(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/receivers.md").read_text(), re.DOTALL)
    (tmp_path / "acme.py").write_text(example[1])
    metadata = tmp_path / "acme-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[rtkd.drivers]\nacme = acme:AcmeDriver\ngone = gone:Driver\nodd = acme:struct\n"
    )
    result = subprocess.run(
        [sys.executable, "-c", USE],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.stdout == "(0.0, 0.0, -9.75) 5000000 {'Acme IMU': 1} {'Acme': 1}\n", result.stderr
    assert "driver gone cannot be loaded" in result.stderr
    assert "driver odd is ignored" in result.stderr
