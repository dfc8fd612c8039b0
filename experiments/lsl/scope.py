"""Where LSL may look for streams. Every use of pylsl goes through `library`, so none precedes the choice."""

import configparser
import os
from pathlib import Path
from typing import Any

from protocols.errors import OculabError
from protocols.rig.settings import Lsl

_PORTS = ("MulticastPort", "BasePort", "PortRange")
_loaded: str | None = None


def config_text(lsl: Lsl, look_every_s: float = 0.5) -> str:
    """Return liblsl's configuration. It replaces the lab's own file, so it keeps what other programs must agree on."""
    labs_file = _labs_file()
    peers = ["127.0.0.1"]
    if lsl.scope == "machine":
        discovery = ["ResolveScope = machine", "ListenAddress = 127.0.0.1", "MachineAddresses = {127.0.0.1}"]
    else:
        discovery = ["ResolveScope = site"]
        labs_peers = labs_file.get("lab", "KnownPeers", fallback="")
        peers += lsl.peers
        peers += labs_peers.strip("{}").replace(",", " ").split()
    known_peers = ", ".join(dict.fromkeys(peers))
    ports = [f"{key} = {labs_file['ports'][key]}" for key in _PORTS if labs_file.has_option("ports", key)]
    sections = {
        "ports": ["IPv6 = disable", *ports],
        "multicast": discovery,
        "lab": [f"KnownPeers = {{{known_peers}}}", f"SessionID = {session_id(lsl)}"],
        "tuning": [f"ContinuousResolveInterval = {look_every_s}"],
        "log": ["level = -3"],
    }
    lines = []
    for name, settings in sections.items():
        lines += [f"[{name}]", *settings]
    return "\n".join(lines) + "\n"


def session_id(lsl: Lsl) -> str:
    """Return the SessionID of the rig, or else of the lab's file. Only streams with the same one are seen."""
    return lsl.session_id or _labs_file().get("lab", "SessionID", fallback="") or "default"


def _labs_file() -> configparser.ConfigParser:
    """Read the first of the files that liblsl itself would read. Without one, the result is empty."""
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    places = (os.environ.get("LSLAPICFG", ""), "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    paths = map(os.path.expanduser, places)
    path = next(filter(os.path.isfile, paths), None)
    if path:
        try:
            lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
            parser.read_file(["[top]", *(line.strip() for line in lines)], path)
        except (OSError, configparser.Error) as error:
            raise OculabError(f"LSL's configuration {path} cannot be read: {error}\nMend or remove it.") from None
        # liblsl answers a port that is no number with its defaults, which reach the network.
        ports = [parser.get("ports", key, fallback="1") or "" for key in _PORTS]
        if not all(port.isdecimal() for port in ports):
            raise OculabError(f"A port in LSL's configuration {path} is no number. Mend or remove that line.")
    return parser


def configure(lsl: Lsl, look_every_s: float = 0.5) -> None:
    """Set LSL's scope. liblsl reads its configuration once in a process, so a later change is an error."""
    global _loaded
    text = config_text(lsl, look_every_s)
    if _loaded is None:
        _import().set_config_content(text)
        _loaded = text
    elif _loaded != text:
        raise OculabError("LSL is already running with another scope. Start a new Python process for this rig.")


def library() -> Any:
    """Return pylsl, confined to this machine unless `configure` has said otherwise."""
    if _loaded is None:
        configure(Lsl())
    return _import()


def _import() -> Any:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise OculabError(
            f"The LSL library could not be loaded: {error}\nInstall it again with pip install --force-reinstall "
            "pylsl. On Windows, also install Microsoft's Visual C++ Redistributable."
        ) from None
    return pylsl
