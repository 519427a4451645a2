"""`waveform`, `play` and `receive`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option, Typer

from hwisac.cli import signal_options as signal
from hwisac.cli.options import BenchFile, DesignFile, Json
from hwisac.cli.output import show
from hwisac.cli.runs import note_default_bench
from hwisac.files.outputs import require_outputs

if TYPE_CHECKING:
    from hwisac.sensing import Reception

app = Typer()
MOST_TONES_SHOWN = 16


@app.command()
def waveform(
    design_file: DesignFile,
    output: Annotated[
        Path, Option("--output", "-o", metavar="W.sigmf-meta|W.mat", help="Where to write it.")
    ],
    modulation: signal.SentModulation = "qpsk",
    oversampling: signal.Oversampling = 2,
    seed: signal.DataSeed = 0,
    datatype: Annotated[
        Literal["cf32_le", "ci16_le"],
        Option(help="Of a SigMF file: floats in √W, or integers with the peak at full scale."),
    ] = "cf32_le",
    min_samples: Annotated[int, Option(help="Repeat the frame to at least this length.")] = 1,
    multiple_of: Annotated[int, Option(help="Repeat it to a multiple of this length.")] = 1,
    as_json: Json = False,
) -> None:
    """Write a design's precoded OFDM frame, for an AWG or an SDR to loop."""
    from hwisac import load_design, sensing
    from hwisac.report.text import si
    from hwisac.sensing.frame import OfdmFrame
    from hwisac.sensing.recording_files import files_of
    from hwisac.sensing.transmitter import Drive
    from hwisac.units import counted

    design = load_design(design_file)
    require_outputs(*files_of(output))
    sent = sensing.waveform(design, modulation, oversampling, seed)
    written = sent.looped(min_samples, multiple_of)
    written.save(output, datatype)
    frame, levels = OfdmFrame.of(design, modulation, seed), Drive.of(sent)
    (chains, samples), prefix_s = written.samples.shape, frame.prefix / frame.rate_hz
    result = {
        "modulation": modulation,
        "seed": seed,
        "symbols": frame.symbols,
        "chains": chains,
        "samples": samples,
        "sample_rate_hz": sent.sample_rate_hz,
        "centre_hz": sent.centre_hz,
        "duration_s": sent.duration_s,
        "prefix_s": prefix_s,
        "mean_power_dbm": levels.mean_dbm,
        "papr_db": levels.papr_db,
        "dac_scale": levels.dac_scale,
        "emulated": design.hardware.emulated,
        "output": output,
    }
    symbols = f"{counted(frame.symbols, 'symbol')} of {modulation.upper()}"
    rows = [
        ("Frame", f"{symbols} on {counted(frame.tones, 'tone')}, {si(sent.duration_s, 's')} long"),
        ("Prefix", f"{si(prefix_s, 's')} on each symbol of {si(frame.body / frame.rate_hz, 's')}"),
        ("Samples", f"{samples:,} a chain at {sent.sample_rate_hz / 1e9:.9g} GS/s"),
    ]
    for chain, (mean_dbm, papr_db) in enumerate(zip(levels.mean_dbm, levels.papr_db, strict=True)):
        level = f"{mean_dbm:.1f} dBm, peak-to-average ratio {papr_db:.1f} dB"
        rows.append((f"Chain {chain}", level if papr_db >= 0 else "silent"))
    scale = f"{levels.dac_scale:.6g} per √W, on every chain, takes the largest I or Q to full scale"
    show(as_json, result, [*rows, ("DAC scale", scale), ("Written to", str(output))])


@app.command()
def play(
    design_file: DesignFile,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="For the captures.")],
    bench_file: BenchFile = None,
    modulation: signal.SentModulation = "qpsk",
    oversampling: signal.Oversampling = 2,
    seed: signal.DataSeed = 0,
    frames: Annotated[int, Option(help="How long each capture is.")] = 4,
    offset_hz: Annotated[
        float | None, Option(help="Of the users' carriers. By default up to 10 ppm, at random.")
    ] = None,
    clutter: Annotated[
        bool, Option("--clutter", help="Let the room echo too, and also capture it empty.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Send a design's frame through the emulator, and write the users' and radar's captures."""
    from hwisac.cli.boards import load_board_design
    from hwisac.lab import playing
    from hwisac.report.text import si

    design = load_board_design(design_file)
    require_outputs((output / "transmit.sigmf-meta", "recording"))
    uncalibrated = "" if design.hardware.calibrated else "A design needs its calibration to work."
    note_default_bench(bench_file, uncalibrated)
    captures = playing.play(
        design,
        bench_file,
        modulation=modulation,
        oversampling=oversampling,
        seed=seed,
        frames=frames,
        offset_hz=offset_hz,
        clutter=clutter,
    )
    files = {path.stem: path for path in captures.save(output)}
    about = {"transmit": "what the chains sent", "echo": "emulated", "empty": "emulated"}
    for k, (delay_s, hz) in enumerate(zip(captures.delays_s, captures.offsets_hz, strict=True)):
        about[f"user-{k}"] = f"emulated, {si(delay_s, 's')} late and {si(hz, 'Hz')} off the carrier"
    result = {
        "transmit": files["transmit"],
        "users": [files[f"user-{k}"] for k in range(len(captures.users))],
        "echo": files.get("echo"),
        "empty": files.get("empty"),
        "delays_s": captures.delays_s,
        "offsets_hz": captures.offsets_hz,
        "emulated": True,
    }
    show(as_json, result, [(str(path), about[name]) for name, path in files.items()])


@app.command()
def receive(
    design_file: DesignFile,
    capture: Annotated[Path, Argument(metavar="CAPTURE.sigmf-meta", help="SigMF, or .mat.")],
    user: Annotated[int, Option(help="Whose capture it is, counted from 0.")],
    seed: signal.DataSeed = 0,
    modulation: signal.HeardModulation = None,
    channel: Annotated[int | None, Option(help="Which, if the capture has several.")] = None,
    centre_ghz: signal.CentreGhz = None,
    burst: Annotated[
        bool, Option("--burst", help="Silence at the capture's ends is the generator's.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="R.html", help="Also write a report.")] = None,
    as_json: Json = False,
) -> None:
    """Give EVM, SINR and bit errors of a user's capture. Exits with 1 unless the link passes."""
    from hwisac import load_design, sensing
    from hwisac.report.signals import reception_report

    design = load_design(design_file)
    require_outputs((report, "report"))
    recording = sensing.load_recording(capture, centre_ghz)
    received = sensing.receive(
        design, recording, user, seed=seed, modulation=modulation, channel=channel, burst=burst
    )
    if report:
        reception_report(received, report)
    rows = [*_reception_rows(received), *([("Report", str(report))] if report else [])]
    show(as_json, received.summary() | {"report": report}, rows)
    if not received.passed:
        raise Exit(1)


def _reception_rows(received: "Reception") -> Iterator[tuple[str, str]]:
    from hwisac.report.text import si
    from hwisac.units import counted

    frame, sinr_db, evm_db = received.frame, received.sinr_db, received.tone_evm_db
    verdict = received.verdict.upper()
    yield "Verdict", f"{verdict} (emulated)" if received.emulated else verdict
    yield from (("", reason) for reason in received.shortfalls)
    symbols = f"{counted(len(received.numbers), 'symbol')} of {frame.modulation.upper()}"
    yield "Found", f"{symbols}, {si(received.offset_hz, 'Hz')} off the carrier"
    yield "EVM", f"{received.evm_db:.1f} dB, promised {received.promised_evm_db:.1f} dB"
    rates = f"{received.bit_errors / received.bits:.2g}"
    rates += f", promised {received.promised_bit_error_rate:.2g}"
    yield "Bit errors", f"{received.bit_errors:,} of {received.bits:,}: a rate of {rates}"
    yield "Worst frame", f"SINR {received.worst_frame_sinr_db:.1f} dB"
    some = "" if frame.tones <= MOST_TONES_SHOWN else f"; the {MOST_TONES_SHOWN} worst tones are"
    yield "SINR", f"the user needs {received.required_sinr_db:g} dB{some}"
    for n in sorted(sinr_db.argsort()[:MOST_TONES_SHOWN]):
        promised = f"promised {received.promised_sinr_db[n]:.1f} dB"
        yield f"  tone {n}", f"{sinr_db[n]:5.1f} dB, {promised}; EVM {evm_db[n]:5.1f} dB"
