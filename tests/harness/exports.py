"""Small files as instruments' programs write them, with the x and y that each holds."""

import numpy as np

Y = np.array([5, 3, 8, 13, 40, 90, 41, 12, 9, 4, 6, 2, 7, 3, 5, 4, 8, 1, 3, 6, 2], float)
N = np.arange(len(Y))
ANGLES = 10 + 0.05 * N


def wrapped(values, width, form="{:g}", between=" ", end=""):
    rows = [values[start : start + width] for start in range(0, len(values), width)]
    return "".join(between.join(map(form.format, row)) + end + "\n" for row in rows)


def emsa(kind, body, scale="#XPERCHAN -eV: 10.\n#OFFSET      : 2.0 E+02\n"):
    return (
        f"#FORMAT      : EMSA/MAS Spectral Data File\n#NPOINTS     : 21.\n#XUNITS      : Energy (eV)\n"
        f"#DATATYPE    : {kind}\n{scale}#SPECTRUM    : Starts\n{body}#ENDOFDATA   :\n"
    )


def xrdml(*scans):
    space = 'xmlns="http://www.xrdml.com/XRDMeasurement/2.1"'
    body = "".join(f'<scan scanAxis="{axis}"><dataPoints>{points}</dataPoints></scan>\n' for axis, points in scans)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<xrdMeasurements {space}>\n{body}</xrdMeasurements>\n'


def moving(axis, start, end):
    ends = f"<startPosition>{start}</startPosition><endPosition>{end}</endPosition>"
    return f'<positions axis="{axis}" unit="deg">{ends}</positions>'


def tag(name, values):
    return f"<{name}>{wrapped(values, 99)}</{name}>"


def clock(seconds, fields=3):
    seconds = int(seconds)
    return (
        f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        if fields == 3
        else f"{seconds // 60}:{seconds % 60:02}"
    )


def gen5_table(title, factor=1, is_measured=True, wells=("A1", "A2")):
    rows = [["Time", f"T° {title}", *wells]]
    rows += [[clock(22 + 240 * n), "30.0", f"{y * factor:.2f}", "0.05"] for n, y in enumerate(Y)]
    return f"{title}\n\n" * bool(title) + "".join("\t".join(r if is_measured else r[:1] + r[2:]) + "\n" for r in rows)


def gen5(*tables, plate=1):
    loop = "Start Kinetic\tRuntime 2:00:00 (HH:MM:SS), Interval 0:04:00, 31 Reads\nEnd Kinetic"
    return f"\nSoftware Version\t3.12\n\nPlate Number\tPlate {plate}\nTime\t9:10:29 PM\n\n{loop}\n\n" + "\n".join(
        tables
    )


def softmax(layout, interval=30, step=30, name="P1", rows=range(8), skipped=0):
    """Two wavelengths of fluorescence. The well C2 holds Y, and twice that."""
    settings = f"21\t600\t{interval}\t\t\t\t2\t525 600 \t1\t12\t96\t485 485 " + "\t" * 9 + f"{skipped + 1}\t8"
    text = f"Plate:\t{name}\t1.3\t{layout}\tKinetic\tFluorescence\tFALSE\tRaw\tFALSE\t{settings}\n"
    if layout == "TimeFormat":
        text += "Time\tTemperature(¡C)\tC1\tC2\tC3\t\n"
        for factor in 1, 2:
            text += "".join(f"{clock(step * n, 2)}\t37.0\t\t{y * factor:.2f}\t0.5\t\n" for n, y in enumerate(Y)) + "\n"
        return text + "\t\tC1\tC2\tC3\n\t\t\t7.5\t0\n~End\n"
    text += "\tTemperature(¡C)\t1\t2\t\t1\t2\n"
    for n, y in enumerate(Y):
        for row in rows:
            text += f"{clock(step * n, 2)}\t37.0" if row == rows[0] else "\t"
            text += f"\t\t{y:.2f}\t\t\t{2 * y:.2f}\n" if row == 2 else "\t0.5\t0.5\t\t0.5\t0.5\n"
        text += "\n"
    return text + "\t\t1\t2\n\t\t7.5\t0.1\n~End\n"


def rigol(values=Y, first=22):
    rows = "".join(f"{n},{y:e},1.0e-01,\n" for n, y in enumerate(values, first))
    return "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e-03,2.0e-06,\n" + rows


def _tektronix():
    settings = ["Record Length,2.1e+01,", "Sample Interval,2.0e-06,", ",,", "Source,CH2,", *[",,"] * 17]
    return "".join(
        f"{setting},{2e-6 * n:.9f},{y:.2f},\n" for n, (setting, y) in enumerate(zip(settings, Y, strict=True))
    )


def _turned(table):
    return "".join(
        "\t".join(row) + "\n" for row in zip(*(line.split("\t") for line in table.splitlines()), strict=True)
    )


COLUMN, PAIRS = wrapped(Y, 1), np.column_stack([ANGLES, Y]).ravel()
GSE = (
    "VERSION: 3.1\nELEMENTS: 2\nCHANNELS: 21\nCAL_OFFSET: 0.1 0.2\nCAL_SLOPE: 0.01 0.02\nCAL_QUAD: 1e-4 0\nDATA:\n"
) + wrapped(np.column_stack([Y, 2 * Y]).ravel(), 2)
AMPTEK = (
    "<<PMCA SPECTRUM>>\nTAG - a\n<<CALIBRATION>>\nLABEL - keV\n10 6\n20 11\n<<ROI>>\n3 9\n<<DATA>>\n"
    + COLUMN
    + "<<END>>\n"
)
SPE = "$SPEC_ID:\nx\n$DATA:\n4 24\n" + COLUMN + "$ROI:\n0\n$ENER_FIT:\n1 0.5\n$MCA_CAL:\n3\n1 0.5 1E-003 keV\n"
UXD = "_DRIVE='COUPLED'\n_STEPSIZE=0.05\n_START=10\n_COUNTS\n" + wrapped(Y, 8)
RAS = '*RAS_HEADER_START\n*MEAS_DATA_COUNT "21"\n*MEAS_SCAN_AXIS_X "TwoTheta"\n*RAS_HEADER_END\n*RAS_INT_START\n'
BANK = "Title\nBANK 1 21 3 CONST 1000.0 5.0 0 0 "
ILL = "D1A5 Title\n  21  -1.0  100.0  1\n 10.0 0.05 11.0\n" + wrapped(Y, 5) + wrapped(Y / 10, 5) + "-1000\n-10000\n"
COUNTS = moving("2Theta", 10, 11) + moving("Omega", 5, 5.5) + tag("counts", Y)

LECROY = "LECROYWR,1,Waveform\nSegments,2,SegmentSize,21\nSegment,TrigTime,TimeSinceSegment1\n#1,noon,0\n#2,noon,1\n"
SECOND_TRIGGER = wrapped(np.column_stack([[*N, *N], [*(2 * Y), *Y]]).ravel(), 2, between=",")
FRAMES = "".join(
    f"{setting},{row}\n"
    for setting, row in zip(
        ["Record Length,21,Points", "Sample Interval,1,s", "FastFrame Count,2,Frames", *[",,"] * 39],
        SECOND_TRIGGER.split(),
        strict=True,
    )
)
YOKOGAWA = '"TraceName","CH1","CH2"\n"BlockSize",21,21\n"HResolution",2e-6,2e-6\n"HOffset",-1e-3,-1e-3\n'
TWO_CHANNELS = np.column_stack([Y, 2 * Y]).ravel()
LABVIEW = (
    "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nX0\t1\t1\t\n"
    "Delta_X\t0.5\t0.5\t\n***End_of_Header***\t\t\t\nX_Value\tVoltage\tCurrent\tComment\n"
) + wrapped(TWO_CHANNELS, 2, "\t{:g}", "").replace("\n", "\tfirst try\n", 1)
TECAN = "Cycle Nr.\tTime [s]\tTemp. [°C]\tA1\tA2\n" + "".join(
    f"{n + 1}\t{90.5 * n}\t37.1\t{y}\t{'OVER' if n == 5 else 1}\n" for n, y in enumerate(Y)
)

# By name: the text, the keywords that choose a part, and the default x. The default y, or the first well, is Y.
EXPORTS = {
    "emsa y": (emsa("Y", wrapped([*Y, 0, 0, 0, 0], 5, between=", ", end=",")), {}, 200 + 10 * N),
    "emsa xy": (emsa("XY", wrapped(PAIRS, 4, between=", ")), {}, ANGLES),
    "emsa commas": (emsa("Y", wrapped(Y, 3, "{:.0f},0", ", "), "#XPERCHAN: 0,05\n#OFFSET: 10\n"), {}, ANGLES),
    "gse": (GSE, {}, 0.1 + 0.01 * N + 1e-4 * N**2),
    "amptek": (AMPTEK, {}, 1 + 0.5 * N),
    "spe": (SPE, {}, 1 + 0.5 * (N + 4) + 1e-3 * (N + 4) ** 2),
    "xrdml": (xrdml(("Gonio", COUNTS)), {}, ANGLES),
    "xrdml second": (xrdml(("Gonio", COUNTS), ("Omega-2Theta", COUNTS)), {"scan": 2}, ANGLES / 2),
    "xrdml listed": (
        xrdml(
            (
                "Phi",
                f'<positions axis="Phi">{tag("listPositions", N**2)}</positions>'
                + tag("beamAttenuationFactors", N + 1)
                + tag("intensities", Y),
            )
        ),
        {},
        N**2,
    ),
    "xrdml attenuated": (
        xrdml(("2Theta", moving("2Theta", 10, 11) + tag("beamAttenuationFactors", Y) + tag("counts", Y / Y))),
        {},
        ANGLES,
    ),
    "udf": (
        "SampleIdent,a,/\nDataAngleRange, 10.0, 11.0,/\nScanStepSize, 0.050,/\nRawScan\n"
        + wrapped(Y, 8, between=",")[:-1]
        + "/\n",
        {},
        ANGLES,
    ),
    "cpi": ("SIETRONICS XRD SCAN\n10\n11\n0.05\nCu\n1.54\nSCANDATA\n" + COLUMN, {}, ANGLES),
    "uxd": (UXD.replace("=10", "=5") + "; range 2\n" + UXD, {"dataset": "2"}, ANGLES),
    "uxd pairs": ("_FILEVERSION=2\n_2THETACOUNTS\n" + wrapped(PAIRS, 2), {}, ANGLES),
    "asc": (
        "*TYPE = Raw\n*BEGIN\n*START = 10\n*STEP = 0.05\n*COUNT = 21\n" + wrapped(Y, 4, between=", ") + "*END\n*EOF\n",
        {},
        ANGLES,
    ),
    "ras": (RAS + wrapped(np.column_stack([ANGLES, Y / 2, 2 + 0 * Y]).ravel(), 3) + "*RAS_INT_END\n", {}, ANGLES),
    "gsas std": (BANK + "\n" + wrapped([*Y, *[0] * 9], 10, " 1{:6.0f}", ""), {}, ANGLES),
    "gsas esd": (BANK + "ESD\n" + wrapped(np.column_stack([Y, Y / 10]).ravel(), 10, "{:8.5f}", ""), {}, ANGLES),
    "dbws": ("  10.000   0.050  11.000  LaB6\n" + wrapped(Y, 4, "{:8.0f}", ""), {}, ANGLES),
    "end before step": ("LaB6\n10 11 0.05\n" + COLUMN, {}, ANGLES),
    "ill": (ILL, {}, ANGLES),
    "rigol": (rigol(), {}, -1e-3 + 2e-6 * (N + 22)),
    "rigol uncounted": ("CH1,Start,Increment,\nVolt,-1e-3,2e-6\n" + wrapped(Y, 1, end=","), {}, -1e-3 + 2e-6 * N),
    "rigol t0": ("CH1V,t0 =-1.0e-03s, tInc = 2e-06,\n" + wrapped(Y, 1, end=",,"), {}, -1e-3 + 2e-6 * N),
    "tektronix": (_tektronix(), {}, 2e-6 * N),
    "keysight": ("Points:,21\nXInc:,2e-6\nXOrg:,-1e-3\nData:,\n" + COLUMN, {}, -1e-3 + 2e-6 * N),
    "siglent": ("Record Length,Analog:21\nSample Interval,CH1:2e-6\nValue\n" + COLUMN, {}, 2e-6 * N),
    "rigol empty times": ("Time(s),CH1(V),t0 = 1s, tInc = 2s,\n" + wrapped(Y, 1, ",{:g},,"), {}, 1 + 2 * N),
    "lecroy sequence": (LECROY + "Time,Ampl\n" + SECOND_TRIGGER, {"dataset": "2"}, N),
    "tektronix frames": (FRAMES, {"dataset": "2"}, N),
    "yokogawa": (
        YOKOGAWA + '"Time","10:00:00","10:00:00"\n' + wrapped(TWO_CHANNELS, 2, ",{:g}", ""),
        {},
        -1e-3 + 2e-6 * N,
    ),
    "owon": (
        "Time interval   :,0.20uS\n\nindex,CH1_Voltage(mV)\n"
        + wrapped(np.column_stack([N, Y]).ravel(), 2, between=","),
        {},
        2e-7 * N,
    ),
    "gw instek": (
        "Source,CH1,Source,CH2,\nSampling Period,2e-6,Sampling Period,2e-6,\nWaveform Data,,Waveform Data,\n"
        + wrapped(TWO_CHANNELS, 2, "{:g},", ","),
        {},
        2e-6 * N,
    ),
    "labview": (LABVIEW, {}, 1 + 0.5 * N),
    "tecan": ("OD600\n" + TECAN.replace("\n9\t", "\n\n9\t") + "22\n23\n\nEnd Time:\tnoon\n", {}, 90.5 * N),
    "tecan rows": ("OD\n" + _turned(TECAN) + "\nGFP\n" + _turned(TECAN), {"dataset": "GFP"}, 90.5 * N),
    "gen5": (gen5(gen5_table("600") + "0:00:00\n" * 10, gen5_table("Blank 600", 3, False)), {}, 240 * N),
    "gen5 plates": (
        gen5(gen5_table("600", 2)) + gen5(gen5_table("450", 3), gen5_table("600"), plate=2),
        {"dataset": "Plate 2/600"},
        240 * N,
    ),
    "gen5 rows": (gen5(_turned(gen5_table(""))), {}, 240 * N),
    "gen5 bare": (gen5_table("600"), {}, 240 * N),
    "softmax columns": ("##BLOCKS= 1\n" + softmax("TimeFormat"), {"dataset": "525"}, 30 * N),
    "softmax hours": ("##BLOCKS= 1\n" + softmax("TimeFormat", 1800), {"dataset": "525"}, 1800 * N),
}
