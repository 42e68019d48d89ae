"""An S3 server on 127.0.0.1, whose bucket `lossy` loses some requests and some replies."""

import contextlib
import logging
import os
import random
import socket
import subprocess
import sys
import threading
import urllib.request
from pathlib import Path

SHARE_LOST = 0.02


@contextlib.contextmanager
def serving():
    """Yields the variables that lead a client here, with made-up keys and no look-ups."""
    command, root = [sys.executable, "-m", "tests.buckets.server"], Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = f"http://127.0.0.1:{int(server.stdout.readline())}"
            for bucket in ("sound", "lossy", "careless"):
                ask(f"{address}/{bucket}", "PUT")
            yield {
                "AWS_ENDPOINT_URL": address,
                "AWS_ENDPOINT_URL_S3": address,
                "AWS_ACCESS_KEY_ID": "made-up",
                "AWS_SECRET_ACCESS_KEY": "made-up",
                "AWS_DEFAULT_REGION": "us-east-1",
                "AWS_EC2_METADATA_DISABLED": "true",
                "AWS_CONFIG_FILE": os.devnull,
                "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
                **({"no_proxy": "127.0.0.1"} if urllib.request.getproxies() else {}),
                "JAXEEG_CLAIM_SECONDS": "8",
            }
        finally:
            server.kill()


def ask(url, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(url, method=method)) as reply:
        return reply.read()


def main():
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    store, one_at_a_time, rng, lost = (
        create_backend_app("s3"),
        threading.Lock(),
        random.Random(0),
        [],
    )

    def app(request, respond):
        path = request["PATH_INFO"]
        if path == "/lost":
            respond("200 OK", [])
            return [str(len(lost)).encode()]
        if path.startswith("/careless/"):
            request.pop("HTTP_IF_NONE_MATCH", None)
        with one_at_a_time:  # as a real store's conditional write is atomic
            luck = (
                rng.random()
                if path.startswith("/lossy") and "boto" in request.get("HTTP_USER_AGENT", "")
                else 1
            )
            reply = [] if luck < SHARE_LOST / 2 else list(store(request, respond))
        if luck < SHARE_LOST:
            lost.append(path)
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            raise ConnectionError
        return reply

    logging.getLogger("werkzeug").disabled = True
    server = make_server("127.0.0.1", 0, app, threaded=True)
    print(server.port, flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
