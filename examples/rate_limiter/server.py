#!/usr/bin/python3
"""An HTTP server whose pre-forked workers share one rate limit for each client address.

Start unilogd and this, and then run: for i in $(seq 7); do curl localhost:8000; done
Kill or pause a worker, and the others go on with the same buckets.
"""
import argparse
import math
import multiprocessing
import os
import signal
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer

import unilog

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=8000)
parser.add_argument("--workers", type=int, default=4)
parser.add_argument("--limit", type=int, default=5, help="requests in each period")
parser.add_argument("--period", type=float, default=10, help="seconds")
options = parser.parse_args()

# Opened once, before the fork. Each worker gets a slot of its own at its first call.
limiter = unilog.RateLimit("requests")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        admission = limiter.acquire(self.client_address[0], options.limit, options.period)
        self.send_response(HTTPStatus.OK if admission else HTTPStatus.TOO_MANY_REQUESTS)
        if not admission:
            self.send_header("Retry-After", str(math.ceil(admission.wait)))
        self.end_headers()
        verdict = f"{admission.remaining} left" if admission else f"wait {admission.wait:.1f} s"
        self.wfile.write(f"worker {os.getpid()}: {verdict}\n".encode())


with HTTPServer(("127.0.0.1", options.port), Handler) as server:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # for the workers: they are daemons, and end with the parent
    for _ in range(options.workers):
        multiprocessing.get_context("fork").Process(target=server.serve_forever, daemon=True).start()
    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    print(f"{options.workers} workers serve http://127.0.0.1:{server.server_port}", flush=True)
    signal.sigwait(endings)
