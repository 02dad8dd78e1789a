#!/usr/bin/env python3
"""Compiles every WGSL file in a folder with Tint, in headless Chromium.

Tint rejects barriers and subgroup operations in non-uniform control flow, which naga accepts.
Usage: scripts/gpu_tint.py FOLDER
"""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

# Tint must refuse this one, or the check is not working.
CONTROL = """
@compute @workgroup_size(64)
fn main(@builtin(local_invocation_index) thread: u32) { if thread == 0u { workgroupBarrier(); } }
"""

PAGE = """<!doctype html><script type="module">
const messages = {};
try {
  const adapter = await navigator.gpu.requestAdapter();
  const device = await adapter.requestDevice({ requiredFeatures: ["subgroups"] });
  for (const [name, code] of Object.entries(await (await fetch("shaders")).json())) {
    const info = await device.createShaderModule({ code }).getCompilationInfo();
    messages[name] = info.messages.map((m) => `${m.type} at line ${m.lineNum}: ${m.message}`);
  }
} catch (error) {
  messages.chromium = [String(error)];
}
await fetch("done", { method: "POST", body: JSON.stringify(messages) });
</script>"""

FLAGS = [
    "--headless",
    "--enable-unsafe-webgpu",
    "--use-webgpu-adapter=swiftshader",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def compile_all(shaders: dict[str, str]) -> dict[str, list[str]]:
    """Returns Tint's messages for each shader."""
    answers: queue.Queue[dict[str, list[str]]] = queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write((json.dumps(shaders) if self.path == "/shaders" else PAGE).encode())

        def do_POST(self) -> None:
            answers.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def log_message(self, format: str, *args: object) -> None:
            pass

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        page = f"http://127.0.0.1:{server.server_port}/"
        command = ["chromium", *FLAGS, *as_root, f"--user-data-dir={profile}", page]
        browser = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        try:
            return answers.get(timeout=300)
        except queue.Empty:
            sys.exit("Chromium gave no answer in five minutes")
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
            browser.wait()
            server.shutdown()


def main() -> None:
    shaders = {path.name: path.read_text() for path in sorted(Path(sys.argv[1]).glob("*.wgsl"))}
    if not shaders:
        sys.exit(f"there are no shaders in {sys.argv[1]}")
    # The standard asks for this directive, which naga does not take yet.
    shaders = {
        name: ("enable subgroups; " if "subgroups" in name else "") + code for name, code in shaders.items()
    }
    messages = compile_all({**shaders, "control": CONTROL})
    refusal = " ".join(messages.pop("control", []))
    for name, found in messages.items():
        for message in found:
            print(f"{name}: {message}")
    if any(messages.values()) or messages.keys() != shaders.keys():
        sys.exit("Tint did not accept every shader")
    if "uniform control flow" not in refusal:
        sys.exit("Tint accepted a barrier in non-uniform control flow, so this check proves nothing")
    print(f"Tint accepts all {len(shaders)} variants with no warning")


if __name__ == "__main__":
    main()
