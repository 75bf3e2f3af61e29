"""Three workers measure the frames of a C++ camera. One is killed at work, and its frame is not lost.

    python3 pool.py build/examples/frames/camera
"""
import multiprocessing
import os
import signal
import subprocess
import sys

import numpy

import unilog

FATAL_FRAME = 7


def work(frames: unilog.BytesWorkQueue, results: unilog.Kv) -> None:
    while job := frames.reserve(timeout=None):
        with job.view() as frame:  # the very bytes that the camera wrote
            number = int.from_bytes(frame[:8], sys.byteorder)
            brightness = numpy.frombuffer(frame, numpy.uint8, offset=8).max()
        if number == FATAL_FRAME and job.attempts == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        # A job can be delivered twice, so storing its result twice must do no harm.
        results[f"frame {number:02}"] = f"brightness {brightness}, attempt {job.attempts}"
        job.ack()


def main(camera: str) -> None:
    frames = unilog.BytesWorkQueue("camera", max_attempts=3, max_length=8, log_size=1 << 20)
    results = unilog.Kv("frame-results", log_size=1 << 20)
    results.clear()
    workers = [multiprocessing.Process(target=work, args=(frames, results), daemon=True) for _ in range(3)]
    for worker in workers:
        worker.start()
    subprocess.run([camera], check=True)
    for frame, result in results.items():
        print(f"{frame}: {result}")
    print(f"{sum(worker.is_alive() for worker in workers)} of {len(workers)} workers are left")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
