import os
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


def test_without_the_broker_it_flies_on_nmea_alone(tmp_path):
    (tmp_path / "amqtt.py").write_text("raise ImportError")
    command = [*needs.RTKD, "demo", "--duration", "10", "--speed", "50"]
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=hidden, timeout=280)
    assert (done.returncode, done.stderr) == (0, "")
    assert "pip install amqtt" in done.stdout
    assert float(re.search(r"Fix rate: ([\d.]+)%", done.stdout)[1]) > 70
