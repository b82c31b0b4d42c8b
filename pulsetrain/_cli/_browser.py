"""Opening the viewer."""

import os
import sys
import threading
import webbrowser


def open_browser(link: str) -> None:
    # With no display, `webbrowser` would hand the terminal to a text browser, which cannot draw a trace.
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
