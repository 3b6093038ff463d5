"""Starts and stops the server. The libraries of the `serve` extra are imported only from here on."""

import atexit
import contextlib
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from injex_jax.api.model import Model, home_of
from injex_jax.base.arguments import explained
from injex_jax.base.errors import InjexError
from injex_jax.base.paths import check_output, local_path
from injex_jax.run.store.decisions import DECISIONS, DecisionTable
from injex_jax.web import jobs, notebook

_LOG = logging.getLogger(__name__)

_SHORTEST_TOKEN = 16
"""Characters. Nothing slows a client that guesses."""

_GRACE_SECONDS = 2
"""For the requests under way when the server stops. A decision needs far less."""

_SWITCH_SECONDS = 0.0005
"""A query gives up the GIL hundreds of times, and would wait 5 ms for it each time while a job runs."""

_WATCH_SECONDS = 1


class Running(NamedTuple):
    address: str
    thread: threading.Thread


@explained(
    decisions="The table of decisions; by default `decisions.tsv` in the run's folder.",
    host="Where to listen. Any address but loopback needs a token.",
    port="0 takes a free one.",
    token="What clients must show; by default the variable `INJEX_TOKEN`.",
    public_url="The address under which a proxy shows the page. Its host and origin are admitted.",
)
def serve(
    model: Model,
    *,
    decisions: str | os.PathLike[str] | None = None,
    host: str = "127.0.0.1",
    port: int = 8765,
    token: str | None = None,
    public_url: str | None = None,
) -> None:
    """Prints the address, and serves the review page and the JSON API until interrupted.

    In a notebook, the cell shows the page.
    """
    home, token = home_of(model), token or os.environ.get("INJEX_TOKEN") or None
    if decisions is None and home is None:
        raise InjexError("this model has no run folder to keep decisions in; give `decisions`, a file")
    decisions = local_path(decisions or Path(home or "", DECISIONS), "decisions")
    check_output(decisions)
    name = home.resolve().name if home else "injex"
    public_url = public_url or notebook.proxy_url(port)
    with running(
        model, decisions, name=name, host=host, port=port, token=token, public_url=public_url
    ) as server:
        print(server.address, flush=True)
        notebook.show(public_url or server.address)
        _LOG.info("decisions are kept in %s; Ctrl-C stops the server", decisions)
        interval = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            while server.thread.is_alive():  # An interrupted `join` takes the thread for finished.
                time.sleep(_WATCH_SECONDS)
        except KeyboardInterrupt as stop:
            atexit.register(_leave_jobs, 128 + getattr(stop, "signal_number", signal.SIGINT))
            raise
        finally:
            sys.setswitchinterval(interval)
    raise RuntimeError("the server stopped by itself")


def _leave_jobs(code: int) -> None:
    """A job cannot be interrupted, and Python's own exit aborts while a thread is in XLA."""
    if jobs.any_running():
        sys.stderr.flush()
        os._exit(code)


@contextlib.contextmanager
def running(
    model: Model,
    decisions: Path,
    *,
    name: str,
    host: str,
    port: int,
    token: str | None,
    public_url: str | None = None,
) -> Iterator[Running]:
    """Serves from a thread, for as long as the block lasts."""
    try:
        import uvicorn

        from injex_jax.web.access import Guard, is_loopback, origin_of
        from injex_jax.web.routes import application
        from injex_jax.web.service import Service
    except ImportError as error:
        raise InjexError(
            f"serve needs fastapi and uvicorn ({error}); install them with: pip install 'injex-jax[serve]'"
        ) from None
    _check_token(token, host, is_loopback(host))
    table = DecisionTable(decisions)
    table.read()  # A damaged table is reported now, and not at the first decision.
    service = Service(model, table, name)
    public = public_url and origin_of(public_url)
    app = application(service, has_token=token is not None)
    config = uvicorn.Config(
        Guard(app, is_loopback(host), token, public, notebook.origins()),
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    with _listening(host, port) as listener:
        bound, port = listener.getsockname()[:2]
        shown = socket.gethostname() if bound in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        jobs.start_thread(service.warm_up)
        try:
            yield Running(f"http://{shown}:{port}", thread)
        finally:
            service.updater.cancel()
            server.should_exit = True
            thread.join()


def _check_token(token: str | None, host: str, loopback: bool) -> None:
    if token is None and not loopback:
        raise InjexError(
            f"--host={host} lets other machines in, so it needs a token: set INJEX_TOKEN or --token"
        )
    if token is not None and (len(token) < _SHORTEST_TOKEN or not all("!" <= c <= "~" for c in token)):
        raise InjexError(
            f"the token must have {_SHORTEST_TOKEN} or more ASCII characters, and no spaces; "
            "`openssl rand -hex 16` makes one"
        )


def _listening(host: str, port: int) -> socket.socket:
    if not 0 <= port < 2**16:
        raise InjexError(f"--port must be from 0 to 65535, not {port}")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:  # A name that cannot be encoded is a TypeError.
        raise InjexError(
            f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}; "
            "check --host, or give another --port (0 takes a free one)"
        ) from None
    # Connections inherit it. Without it, each reply's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
