"""One antenna whose field is known in closed form, written as each program would write it."""

import numpy as np

TONES_HZ = (138e9, 140e9)


def aperture(x, y, z, frequency_hz=140e9):
    """Its x-polarised field toward a unit vector. It leans toward +x and +y, unequally."""
    size = (1 + z) / 2 * (1 + 0.3 * x + 0.15 * y) + 0.01
    return size * np.exp(1j * (0.8 * x - 0.5 * y) * frequency_hz / 140e9)


def toward(angle_deg, elevation_deg, frequency_hz=140e9):
    angle, up = np.radians(angle_deg), np.radians(elevation_deg)
    level = np.cos(up)
    return aperture(level * np.sin(angle), np.sin(up), level * np.cos(angle), frequency_hz)


def field(theta_deg, phi_deg, frequency_hz, cross=0.01j):
    """E_theta and E_phi, with `cross` times as much polarised along y."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    along = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    co = aperture(*along, frequency_hz)
    return co * (np.cos(phi) + cross * np.sin(phi)), co * (cross * np.cos(phi) - np.sin(phi))


def parts(*values):
    return " ".join(f"{part:.9e}" for value in values for part in (value.real, value.imag))


def polar(value, separator=" "):
    return f"{20 * np.log10(abs(value) + 1e-30):.7f}{separator}{np.angle(value, deg=True):.7f}"


def feko(thetas, phis, request="Sphere", **field_keys):
    lines = ["##File Type: Far Field", "##File Format: 8", "** a remark"]
    for tone in TONES_HZ:
        lines += [
            f"#Request Name: {request}",
            f"#Frequency: {tone:.8E}",
            f"#No. of Theta Samples: {len(thetas)}",
            f"#No. of Phi Samples: {len(phis)}",
            '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)"',
            *(f" {t} {p} {parts(*field(t, p, tone, **field_keys))}" for p in phis for t in thetas),
        ]
    return "\n".join(lines) + "\n"


def cst_source(thetas, phis):
    lines = ["// CST Farfield Source File", "// #Frequencies", "2"]
    lines += ["// Radiated/Accepted/Stimulated Power , Frequency"]
    lines += [f"0.4\n0.45\n0.5\n{tone:e}\n" for tone in TONES_HZ]
    for tone in TONES_HZ:
        lines += ["// >> Total #phi samples, total #theta samples", f"{len(phis)} {len(thetas)}"]
        lines += ["// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):"]
        lines += [f"{p} {t} {parts(*field(t, p, tone))}" for p in phis for t in thetas]
    return "\n".join(lines) + "\n"


def cst_export(thetas, phis):
    header = (
        "Theta [deg.]  Phi   [deg.]  Abs(E   )[V/m   ]   Abs(Theta)[V/m   ]  Phase(Theta)[deg.]  "
        "Abs(Phi  )[V/m   ]  Phase(Phi  )[deg.]  Ax.Ratio[      ]"
    )
    lines = [header, "-" * 80]
    for p in phis:
        for t in thetas:
            pair = field(t, p, 140e9)
            cells = " ".join(f"{abs(e):.9e} {np.angle(e, deg=True) % 360:.7f}" for e in pair)
            lines.append(f"  {t}  {p}  {np.linalg.norm(pair):.9e}  {cells}  100")
    return "\n".join(lines) + "\n"


def hfss_data(thetas, phis):
    lines = [f"{axis[0]},{axis[-1]},{len(axis)}" for axis in (thetas, phis)] + ["frequencies 2"]
    for tone in TONES_HZ:
        lines += [f"frequency {tone:e}"]
        lines += [parts(*field(t, p, tone)).replace(" ", ",") for t in thetas for p in phis]
    return "\n".join(lines) + "\n"


def hfss_report(thetas, phis):
    """A column for each curve, with the real parts in mV and the imaginary ones in V."""
    curves = [(tone, p) for tone in TONES_HZ for p in phis]
    kinds = "re(rETheta) [mV]", "im(rETheta) [V]", "re(rEPhi) [mV]", "im(rEPhi) [V]"
    names = [f"{k} - Freq='{tone / 1e9:g}GHz' Phi='{p}deg'" for tone, p in curves for k in kinds]
    lines = [",".join(f'"{name}"' for name in ["Theta [deg]", *names])]
    for t in thetas:
        values = (e for tone, p in curves for e in field(t, p, tone))
        lines.append(",".join([str(t), *(f"{1e3 * e.real:.9e},{e.imag:.9e}" for e in values)]))
    return "\n".join(lines) + "\n"


def nsi(thetas, phis):
    lines = ["NSI2000 V4.9.18, Filename:a.nsi", "Beam  Pol Sw  Frequency", "1  Dual-pol  140.0 GHz"]
    for name, share in ("P", 1), ("X", 0.01):
        lines += ["", f"  Theta (deg)  Phi (deg)  Amp  Phase  {name}-pol Data starts on next line:"]
        lines += [f" {t} {p} {polar(share * _co(t, p))}" for p in phis for t in thetas]
    return "\n".join(lines) + "\n"


def plain(thetas, phis):
    rows = [f"{p},{t},{polar(_co(t, p), ',')}" for t in thetas for p in phis]
    return "\n".join(["phi_deg,theta_deg,gain_db,phase_deg", *rows]) + "\n"


def _co(theta_deg, phi_deg):
    e_theta, e_phi = field(theta_deg, phi_deg, 140e9)
    return e_theta * np.cos(np.radians(phi_deg)) - e_phi * np.sin(np.radians(phi_deg))


WRITERS = feko, cst_source, cst_export, hfss_data, hfss_report, nsi, plain
