import json
import subprocess

import pytest

from tests.support import needs


def run(*arguments, cwd=None):
    command = [*needs.RTKD, "experiment", "ins-aiding", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


def auburn():
    folder = needs.data("pairs/auburn-novatel")
    return folder / "rover.gps", "--base", folder / "base.gps", "--elevation-mask", 14.5


def test_real_data_beat_the_three_published_gains():
    done = run(*auburn(), "--systems", "G", "--bands", 1, "--format", "json", "--starts", 100)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    unaided, aided = result["unaided"], result["aided"]
    assert (result["gnss"], unaided["starts"], aided["starts"]) == ("real", 100, 100)
    assert aided["adop_cycles"] < (1 - 0.5581) * unaided["adop_cycles"]
    assert aided["condition_number"] < unaided["condition_number"] / 100
    assert aided["mean_time_to_fix_s"] < (1 - 0.7544) * unaided["mean_time_to_fix_s"]
    assert aided["wrong_fixes"] <= 1
    assert result["aided_independent"]["mean_time_to_fix_s"] > aided["mean_time_to_fix_s"]


def test_without_files_it_simulates_and_says_so(tmp_path):
    options = "--starts", 4, "--weights", "engine", "--sweep", "--plot", "a.svg", "-o", "a.txt"
    done = run(*options, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    lines = (tmp_path / "a.txt").read_text().splitlines()
    assert lines[0].startswith("Simulated GNSS data")
    adops = [float(line.split()[1]) for line in lines[-7:]]
    assert adops == sorted(set(adops))
    drawing = (tmp_path / "a.svg").read_text()
    assert all(f"(figure {number})" in drawing for number in range(3, 8))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.ubx"], "missing.ubx"),
        (["--base", "base.rtcm3"], "rover's file"),
        (["--plot", "a.doc"], ".png"),
        (["--ins-sigma", "0"], "--ins-sigma"),
        (["--systems", "R"], "GLONASS"),
        (["--moving-base"], "at rest"),
    ],
)
def test_bad_arguments_get_one_line(arguments, words):
    done = run(*arguments)
    assert done.returncode and not done.stdout
    assert words in done.stderr and done.stderr.count("\n") == 1


def test_data_that_cannot_serve_are_refused():
    assert "give --base" in run(auburn()[0]).stderr
    assert "no start has five satellites" in run(*auburn(), "--elevation-mask", 40).stderr
