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
    """It replaces the lab's own file, so it keeps whatever of that the lab's other programs must agree on."""
    own, peers = _labs_file(), ["127.0.0.1"]
    if lsl.scope == "machine":
        discovery = ["ResolveScope = machine", "ListenAddress = 127.0.0.1", "MachineAddresses = {127.0.0.1}"]
    else:
        discovery = ["ResolveScope = site"]
        peers += [*lsl.peers, *own.get("lab", "KnownPeers", fallback="").strip("{}").replace(",", " ").split()]
    sections = {
        "ports": [
            "IPv6 = disable",
            *(f"{key} = {own['ports'][key]}" for key in _PORTS if own.has_option("ports", key)),
        ],
        "multicast": discovery,
        "lab": [f"KnownPeers = {{{', '.join(dict.fromkeys(peers))}}}", f"SessionID = {session_id(lsl)}"],
        "tuning": [f"ContinuousResolveInterval = {look_every_s}"],
        "log": ["level = -3"],
    }
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())


def session_id(lsl: Lsl) -> str:
    return lsl.session_id or _labs_file().get("lab", "SessionID", fallback="") or "default"


def _labs_file() -> configparser.ConfigParser:
    """The first of the files that liblsl itself would read."""
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    places = (os.environ.get("LSLAPICFG", ""), "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    if path := next(filter(os.path.isfile, map(os.path.expanduser, places)), None):
        try:
            lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
            parser.read_file(["[top]", *(line.strip() for line in lines)], path)
        except (OSError, configparser.Error) as error:
            raise OculabError(f"LSL's configuration {path} cannot be read: {error}\nMend or remove it.") from None
        # liblsl answers a port that is no number with its defaults, which reach the network.
        if not all((parser.get("ports", key, fallback="1") or "").isdecimal() for key in _PORTS):
            raise OculabError(f"A port in LSL's configuration {path} is no number. Mend or remove that line.")
    return parser


def configure(lsl: Lsl, look_every_s: float = 0.5) -> None:
    """liblsl reads its configuration once in a process's life."""
    global _loaded
    text = config_text(lsl, look_every_s)
    if _loaded is None:
        _import().set_config_content(text)
        _loaded = text
    elif _loaded != text:
        raise OculabError("LSL is already running with another scope. Start a new Python process for this rig.")


def library() -> Any:
    """pylsl, confined to this machine unless `configure` has said otherwise."""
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
