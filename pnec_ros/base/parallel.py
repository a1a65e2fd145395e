"""Independent jobs on all cores, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

import cv2
from tqdm import tqdm

Result = TypeVar("Result")


def in_parallel(
    work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], unit: str
) -> list[Result]:
    """`work(*job)` for each job, in their order."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # A forked child would inherit OpenCV's and the decoder's threads in an unknown state.
    pool = ProcessPoolExecutor(
        max(1, min(cores, len(jobs))), multiprocessing.get_context("spawn"), _prepare
    )
    try:
        futures = [pool.submit(work, *job) for job in jobs]
        for future in tqdm(as_completed(futures), total=len(futures), unit=unit, mininterval=1):
            future.result()
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C for all.
    cv2.setNumThreads(1)
