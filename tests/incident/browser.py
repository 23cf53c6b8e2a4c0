"""Debian's Chromium, driven through a pipe by its DevTools protocol. It can reach no network."""

import base64
import contextlib
import json
import os
import select
import shutil
import subprocess

import pytest

FLAGS = (
    "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run "
    "--hide-scrollbars --disable-background-networking --disable-component-update "
    "--remote-debugging-pipe"
)
# Only so that a browser which hangs fails the test.
PATIENCE = 300
_DRAWN = """(async () => {
    const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done, 30)));
    const failed = () => !document.getElementById("failure").hidden;
    do await frame(); while (!document.getElementById("library") || !(window.Plotly || failed()));
    while (!tables && !failed()) await frame();
    await frame(), await frame();
})()"""


@contextlib.contextmanager
def chromium(folder):
    """A `Browser` whose profile is in that folder; skips the test where there is none."""
    if not (program := shutil.which("chromium")):
        pytest.skip("needs Chromium: apt-get install chromium")
    # It takes commands on descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program]
    command += [
        *FLAGS.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder}",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


class Browser:
    """One tab. `errors` and `requests` are those of the page that is open."""

    def __init__(self, process):
        self._process, self._unread, self._calls, self._tab = process, b"", 0, {}
        self._events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._tab = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": parameters, **self._tab}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            more = os.read(self._process.stdout.fileno(), 2**20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(text))
        return self._events[-1]

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    @property
    def errors(self):
        logged = [each["entry"] for each in self._seen("Log.entryAdded")]
        return self._seen("Runtime.exceptionThrown") + [e for e in logged if e["level"] == "error"]

    @property
    def requests(self):
        urls = [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    def open(self, path, width=1280, height=1400):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._next()
        self.value(_DRAWN)

    def value(self, expression):
        options = {"awaitPromise": True, "returnByValue": True}
        answer = self.call("Runtime.evaluate", expression=expression, **options)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def drag(self, selector, *shares, clicks=1):
        """Press the mouse at the first share of an element's width, and let go at the last."""
        box = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        places = [
            {"x": box["x"] + s * box["width"], "y": box["y"] + box["height"] / 2} for s in shares
        ]
        for count in range(1, clicks + 1):
            moves = [("mouseMoved", place) for place in places[1:]]
            for kind, place in [("mousePressed", places[0]), *moves, ("mouseReleased", places[-1])]:
                button = {"button": "left", "buttons": int(kind != "mouseReleased")}
                self.call(
                    "Input.dispatchMouseEvent", type=kind, clickCount=count, **button, **place
                )
        self.value(_DRAWN)

    def click(self, selector, clicks=1):
        self.drag(selector, 0.5, clicks=clicks)

    def picture(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
