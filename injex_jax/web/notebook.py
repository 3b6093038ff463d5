"""Shows the page in a cell of Jupyter or Colab."""

import html
import sys

_HEIGHT = 720


def _running() -> bool:
    return (
        "ipykernel" in sys.modules
        and getattr(sys.modules["IPython"].get_ipython(), "kernel", None) is not None
    )


def proxy_url(port: int) -> str | None:
    """Colab's machine is reached through a proxy."""
    if not _running() or "google.colab" not in sys.modules:
        return None
    return str(sys.modules["google.colab"].output.eval_js(f"google.colab.kernel.proxyPort({int(port)})"))


def origins() -> tuple[str, ...]:
    """Where the notebook's own page may come from. Outside a notebook there is none."""
    if not _running():
        return ()
    if "google.colab" in sys.modules:
        return "https://colab.research.google.com", "https://*.googleusercontent.com"
    return "'self'", "http://localhost:*", "http://127.0.0.1:*"


def show(url: str) -> None:
    if _running():
        frame = f'<iframe src="{html.escape(url)}" width="100%" height="{_HEIGHT}" style="border:0"></iframe>'
        sys.modules["IPython"].display.display({"text/html": frame}, raw=True)
