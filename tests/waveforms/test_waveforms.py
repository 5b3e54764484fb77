import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcms.case import describe, load
from hpcms.errors import InputError
from hpcms.waveforms.curves import Constant, Pulse, Sampled

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
TIMES = np.linspace(0, 0.8, 41)


def beat(t):
    phase = 2 * np.pi * t / 0.8
    return 6 + 4 * np.sin(phase) - np.cos(2 * phase)


def rows(times=TIMES, flows=None, form="{:.4f} {:.6f}"):
    pairs = zip(times, beat(times) if flows is None else flows, strict=True)
    return "".join(form.format(*pair) + "\n" for pair in pairs)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    directory = tmp_path_factory.mktemp("waveforms")

    def read(text, encoding="utf-8", name="beat.dat", **inflow):
        path = directory / name
        path.write_bytes(text.encode(encoding))
        return load({"geometry": {"cells": [2, 2]}, "inflow": {"file": path, **inflow}})

    return read


@pytest.mark.parametrize(
    ("waveform", "harmonics", "peak_time"),
    [
        (Constant(0.8, 3), [3, 0, 0, 0], 0),
        (Pulse(0.8, 3), [3, -3, 0, 0], 0.4),
        (Sampled(TIMES[:-1] + 4.1, beat(TIMES[:-1] + 4.1), 0.8), [6, -4j, -1, 0], 0.2),
    ],
)
def test_harmonics_sum_to_the_flow(waveform, harmonics, peak_time):
    assert waveform.harmonics(3) == pytest.approx(harmonics, abs=1e-4)
    assert waveform.harmonics(0) == pytest.approx([waveform.mean])
    assert waveform.peak_time == pytest.approx(peak_time, abs=1e-5)
    t = np.linspace(-1, 3, 17)
    modes = np.exp(2j * np.pi * np.outer(t, np.arange(201)) / 0.8)
    assert (modes @ waveform.harmonics(200)).real == pytest.approx(waveform.flow(t), abs=1e-6)


FORMS = {
    "comma and header": "Time (s),Flow (ml/s)\n" + rows(form="{:.4f}, {:.6f}"),
    "title": "Patient 12 visit 3\n\nt q\n" + rows() + "\n\n",
    "label": "Patient 12\n" + rows(),
    "comments": "# débit\n% matlab\n" + rows(form="  {:.4f}\t {:.6f} # ml/s"),
    "semicolons": "sep=;\nZeit;Fluß\n;\n" + rows(form="{:.4f};{:.6f};").replace(".", ","),
    "decimal commas and spaces": rows().replace(".", ","),
    "quoted": rows(form='"{:.4f}"|"{:.6f}"').replace(".", ",").replace("|", ","),
    "named columns": ",flow,pressure,time\n" + rows(form="7,{1:.6f},80,{0:.4f}"),
    "empty first column": rows(form=",{:.4f},{:.6f}"),
    "fortran": rows(form="{:.4f}D+00 {:.6f}d0"),
    "count line": "41 16\n" + rows(),
    "openfoam": "/* (9 9) */\ntable 41\n(\n" + rows(form="  ({:.4f} {:.6f}) // (1 1)") + ");",
    "openfoam on a line": "(" + rows(form="({:.4f} {:.6f})").replace("\n", "") + ")",
    "crlf": rows().replace("\n", "\r\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_waveform(read, form, encoding):
    problem = read(FORMS[form], encoding)
    assert problem.digests == read(rows()).digests
    assert (problem.waveform.period, problem.waveform.mean) == (0.8, pytest.approx(6))
    assert problem.warnings == ()


@pytest.mark.parametrize(
    "text",
    [
        rows(TIMES[:-1]),
        rows(TIMES[1:]),
        rows(TIMES + 8),
        rows(np.delete(TIMES, [3, 9, 20, 31])),
        rows(flows=-beat(TIMES)),
    ],
    ids=["open end", "open start", "late start", "uneven", "negative"],
)
def test_period_and_direction_come_from_the_file(read, text):
    problem = read(text)
    assert problem.case.inflow.period == problem.waveform.period == 0.8
    t = np.linspace(-1, 2, 50)
    assert problem.waveform.flow(t) == pytest.approx(beat(t), abs=2e-3)


def test_the_stated_period_decides_where_the_flows_cannot(read):
    flat_ends = rows(np.arange(8) / 10, [1, 1, 5, 9, 5, 2, 1, 1])
    assert read(flat_ends).waveform.period == 0.7
    assert read(flat_ends, period=0.8).waveform.period == 0.8
    noisy_end = rows(flows=beat(TIMES) + TIMES / 4)
    assert read(noisy_end).waveform.period == 0.82
    assert read(noisy_end, period=0.8).waveform.period == 0.8
    with pytest.raises(InputError, match=r"0\.9 contradicts the waveform file's period, 0\.8"):
        read(rows(), period=0.9)


@pytest.mark.parametrize(("name", "header"), [("in.FLOW", ""), ("in.dat", "40 10\n")])
def test_simvasculars_files_end_at_the_period(read, name, header):
    text = header + rows(TIMES[:-1])
    problem = read(text, name=name)
    assert problem.waveform.period == 0.78
    assert "as in SimVascular" in problem.warnings[0]
    for period in (0.78, 0.8):
        stated = read(text, name=name, period=period)
        assert (stated.waveform.period, stated.warnings) == (period, ())


@pytest.mark.parametrize("text", ["0 -2\n1 -2", "2 1\n0 2\n1 2", "0 2\n0.5 2\n1 2"])
def test_two_rows_are_a_steady_flow(read, text):
    problem = read(text, name="in.flow")
    assert (problem.waveform.period, problem.warnings) == (1, ())
    assert problem.waveform.flow(np.linspace(0, 3, 50)) == pytest.approx(2)


@pytest.mark.parametrize(
    ("times", "flows"),
    [
        ([0, 0.02, 0.1, 0.3, 0.34, 0.36, 0.4, 1], [0, 0, 6, 1, -2, 0, 0, 0]),
        ([0, 0.01, 0.5, 0.9, 1], [1, 5, 6, 2, 1]),
        (np.arange(11) / 10, [0, 0, 0, 9, 9, 9, 0, 0, 0, 0, 0]),
    ],
    ids=["gap", "sparse", "steps"],
)
def test_interpolation_invents_no_flow(read, times, flows):
    waveform = read(rows(times, flows)).waveform
    assert waveform.mean == pytest.approx(np.trapezoid(flows, times))
    between = waveform.flow(np.linspace(times[:-1], times[1:], 30))
    assert (between <= np.maximum(flows[:-1], flows[1:]) + 1e-12).all()
    assert (between >= np.minimum(flows[:-1], flows[1:]) - 1e-12).all()


def test_a_smooth_peak_between_rows_is_kept(read):
    times = np.arange(13) / 12
    waveform = read(rows(times, 2 + np.cos(2 * np.pi * (times - 1 / 24)))).waveform
    assert waveform.peak == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("FC_ICA", "# period_ms = 800\n6\t0\n0 4\n-1 0\n"),
        ("in.fcs", "0\n0.8\n-1\n0\n3\n-5 0\n0 4.0D0\n1 0\n"),
    ],
)
def test_fourier_coefficients(read, name, text):
    problem, t = read(text, name=name), np.linspace(0, 1, 50)
    assert (problem.waveform.period, problem.warnings) == (0.8, ())
    assert problem.waveform.flow(t) == pytest.approx(beat(t), abs=1e-6)
    with pytest.raises(InputError, match="need"):
        read(text.split("\n", 1)[1], name=name)


def test_scaling(read):
    assert read(rows(), mean_flow=9).waveform.peak == pytest.approx(16.5)
    problem = read(rows(1000 * TIMES, -beat(TIMES)), scale=2, time_scale=1e-3)
    assert (problem.waveform.period, problem.waveform.mean) == (0.8, pytest.approx(12))
    assert describe(problem)["derived"]["waveform_file"] == [
        "41 rows",
        "the last row is the start of the next heartbeat",
        "inflow is negative in the file, so the sign was flipped",
        "flows were multiplied by 2",
    ]
    with pytest.raises(InputError, match="mean flow is zero"):
        read(rows(flows=beat(TIMES) - 6), mean_flow=1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows(np.linspace(0, 2.4, 121)), "3 heartbeats"),
        (rows(TIMES[:12]), "jumps from the last row to the first"),
        (rows(1000 * TIMES, beat(TIMES)), "inflow.time_scale to 0.001"),
        (rows(flows=1e-3 * beat(TIMES)), "Reynolds number is 0.55"),
        (rows(TIMES[:-1]), "the period of 0.8 is a guess"),
    ],
    ids=["beats", "cut short", "milliseconds", "litres", "open end"],
)
def test_warnings(read, text, words):
    (warning,) = read(text).warnings
    assert words in warning


FAULTS = {
    "line 42: time runs backwards, from 0.8 to 0": rows() + rows(),
    "line 42: the time 0.8 comes twice": rows() + "0.8 5\n",
    "line 42: 'NaN' is not a finite number": rows() + "0.9 NaN\n",
    "line 42: expected a time and a flow, found '0.9'": rows() + "0.9\n",
    "line 1: expected a time and a flow, found '0 5.O'": "0 5.O\n" + rows(TIMES[1:]),
    "line 1: as a count line this announces 50 rows, but 41 follow": "50 16\n" + rows(),
    "line 2: expected a time and a flow, found '#N/A 5'": "t q\n#N/A 5\n" + rows(TIMES[1:]),
    "line 1: expected a time and a flow, found ',5'": ",5\n" + rows(TIMES[1:], form="{},{}"),
    "has 3 columns": rows(form="{:.4f} {:.6f} 80"),
    "separate the columns by semicolons": rows(form="{:.4f},{:.6f}").replace(".", ","),
    "both points and commas": rows(form="{:.4f};{:.6f}") + "0.9;1,234\n",
    "line 2: '1,250' seems to have a thousands": "0\t300\n2\t1,250\n4\t800\n6\t400",
    "line 2: '1.250' seems to have a thousands": "0;300\n2;1.250\n4;800\n6;400",
    "line 3: '2,9,5' has more columns than the header": "t,q\n0,5\n2,9,5\n4,7\n6,6",
    "line 3: '0.2 1 250' has more columns": "t q\n0 300\n0.2 1 250\n0.4 800\n0.6 400",
    "line 42: 'inf' is not a finite number": rows() + "0.9 inf\n",
    "limit of 10,000,000 bytes": "#" * 10_000_001,
    "found 0 rows": rows(form="{1}"),
    "all its flows are zero": rows(flows=0 * TIMES),
    "limit of 100,000 rows": "1 1\n" * 100_001,
    "limit of 2,000 characters": "1 " * 2000,
}


@pytest.mark.parametrize("words", FAULTS)
def test_faults(read, words):
    with pytest.raises(InputError, match=r"^inflow\.file: ") as error:
        read(FAULTS[words])
    assert words in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "0;1\n2;1,250\n4;8\n6;4",
        "t;q\n0;1\n2;1,25;7\n4;8;3\n6;4",
        "t,q\n0,1\n2,1.25,7\n4,8,peak\n6,4,,3",
    ],
    ids=["three decimals", "unnamed column", "remarks"],
)
def test_near_misses_are_accepted(read, text):
    assert read(text).waveform.flow([0, 2, 4, 6]) == pytest.approx([1, 1.25, 8, 4])


@SEEDED
@given(
    st.lists(st.tuples(st.integers(5, 20), st.integers(1, 9999)), min_size=4, max_size=30),
    st.sampled_from([(" ", "."), (",", "."), ("\t", ","), (";", ","), (" | ", ".")]),
)
def test_the_spline_passes_through_every_row(read, samples, marks):
    steps, flows = np.array([*samples, samples[0]]).T / 100
    times = np.cumsum(steps)
    text = rows(times, flows, "{:.2f}_{:.2f}").replace(".", marks[1]).replace("_", marks[0])
    waveform = read(text).waveform
    assert abs(waveform.flow(times)) == pytest.approx(flows)
    assert waveform.peak >= waveform.flow(np.linspace(0, waveform.period, 99)).max() - 1e-9


@SEEDED
@given(st.integers(0, 120), st.integers(0, 30), st.text(" \t\n;,\"'#-.019e"))
def test_a_damaged_file_loads_or_is_refused(read, start, removed, inserted):
    text = rows(TIMES[::5])
    with contextlib.suppress(InputError):
        waveform = read(text[:start] + inserted + text[start + removed :]).waveform
        assert np.isfinite([waveform.period, waveform.mean, waveform.peak]).all()


@pytest.mark.skipif("HPCMS_SAMPLES" not in os.environ, reason="HPCMS_SAMPLES is not set")
@pytest.mark.parametrize(
    ("name", "period", "mean"),
    [
        ("svmp_lumen_inlet.flow", 1.0, 20 * np.pi),
        ("openbf_cca_inlet.dat", 1.1, 6.5e-6),
        ("waveforms/openbf_adan56.dat", 1.0, 1.1290134e-4),
        ("waveforms/svfsi_lumen_inlet.fcs", 1.0, 20 * np.pi),
        ("waveforms/vasp_FC_MCA_10", 0.951, 1.0),
        ("waveforms/sv_demo_inflow.flow", 0.588, 8.769739),
    ],
)
def test_files_of_other_solvers(name, period, mean):
    waveform = load({"inflow": {"file": Path(os.environ["HPCMS_SAMPLES"], name)}}).waveform
    assert (waveform.period, waveform.mean) == (period, pytest.approx(mean))


@pytest.mark.parametrize("factor", [0.1, 10, -1])
def test_a_slipped_decimal_point_or_sign_is_told_by_its_line(read, factor):
    flows = beat(TIMES)
    flows[9] *= factor
    (warning,) = read("time flow\n" + rows(flows=flows)).warnings
    assert "line 11 has" in warning


def test_noise_and_a_sharp_systole_are_no_typing_errors(read):
    noise = np.append(np.random.default_rng(0).normal(0, 0.2, 40), 0) * (TIMES > 0)
    systole = 20 * np.exp(-(((TIMES - 0.2) / 0.03) ** 2))
    assert not read(rows(flows=beat(TIMES) + noise + systole)).warnings
