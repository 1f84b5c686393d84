"""The flags for the imaging around an encoding, which `export`, `design` and `protocol` share.

Their keys are `IMAGING_NAMES`. Each command has its own ``--te`` and ``--pns-model``.
"""

from wavedesign.cli.options import text_flag, with_flags

IMAGING_FLAGS = {
    name: text_flag(help, metavar, "Imaging", f"--{name.replace('_', '-')}")
    for name, help, metavar in [
        ("readout", "epi (default), or none: only the RF pulses and the encoding.", "NAME"),
        ("fov", "Field of view. Default 220.", "mm"),
        ("matrix", "Pixels across the field of view. Default 64.", "N"),
        ("thickness", "Thickness of a slice. Default 3.", "mm"),
        ("slices", "Number of slices. Default 1.", "N"),
        ("slice_gap", "Gap between slices. Default 0.", "mm"),
        ("partial_fourier", "Share of the lines of k-space that are taken. Default 0.75.", "X"),
        ("acceleration", "Take every Nth line, for parallel imaging. Default 1.", "N"),
        ("reference_lines", "Central lines, taken once with --acceleration. Default 24.", "N"),
        ("tr", "Repetition time. Default 4000.", "ms"),
        ("rf_duration", "Duration of the 180° pulse. Default 4, or 1 without a readout.", "ms"),
        ("b1_max", "Highest RF amplitude. Without it, above 20 is a warning.", "µT"),
        ("crusher", "A crusher's cycles of phase across the slice. Default 4.", "X"),
        ("imaging_slew", "Highest slew rate of the imaging gradients. Default: the scanner's.", "T/m/s"),
        ("fat_sat", "Field strength to saturate fat at, or off. Default: the scanner's.", "T"),
        ("dummies", "Unrecorded volumes at the start. Default 1.", "N"),
        ("navigators", "Echoes for ghost correction in each shot. Default 3.", "N"),
        ("ramp_sampling", "Sample during the readout's ramps too. Default on.", "on|off"),
        ("oversampling", "Oversampling of the readout. Default 2.", "N"),
        ("reversed_b0", "Last volumes, with b = 0 and reversed phase encoding. Default 0.", "N"),
        ("acoustic_bands", "Resonances besides the coil's, such as 540:640. The readout avoids them.", "Hz"),
        ("pulseq_version", "Version of the Pulseq file: 1.5 (default) or 1.4.", "X"),
    ]
}

with_imaging = with_flags("imaging", IMAGING_FLAGS)
"""Gives a command the flags. Those that the user sets reach it as its argument `imaging`."""
