"""Where LSL may look for streams. Every use of pylsl goes through `library`, so none precedes the choice."""

from typing import Any

from protocols.errors import OculabError
from protocols.rig import Lsl

_loaded: str | None = None


def config_text(lsl: Lsl, look_every_s: float = 0.5) -> str:
    if lsl.scope == "machine":
        discovery = ["ResolveScope = machine", "ListenAddress = 127.0.0.1", "MachineAddresses = {127.0.0.1}"]
    else:
        discovery = ["ResolveScope = site"]
    peers = ["127.0.0.1", *(lsl.peers if lsl.scope == "lab" else [])]
    sections = {
        "ports": ["IPv6 = disable"],
        "multicast": discovery,
        "lab": [f"KnownPeers = {{{', '.join(peers)}}}"],
        "tuning": [f"ContinuousResolveInterval = {look_every_s}"],
        "log": ["level = -3"],
    }
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())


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
