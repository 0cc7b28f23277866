import re
import subprocess

from tests.support import needs


def test_the_demo_flies_through_the_daemon_and_ends_by_itself(tmp_path):
    command = [*needs.RTKD, "demo", "--duration", "20", "--speed", "20"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=280)
    assert (done.returncode, done.stderr) == (0, "")
    assert 'MQTT rtkd/demo/solution {"status": "fixed"' in done.stdout
    assert re.search(r"NMEA \$GNGGA,.*,E,4,", done.stdout)
    assert float(re.search(r"Fix rate: ([\d.]+)%", done.stdout)[1]) > 85
    assert float(re.search(r"([\d.]+) cm horizontal", done.stdout)[1]) < 2
