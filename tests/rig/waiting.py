import time

from tglm_dist.cluster.hosting.launcher import is_running, kill_all


def eventually(condition, seconds=90):
    """The first true value of `condition()`. The limit only keeps a broken run from hanging."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"still false after {seconds} s: {condition.__code__}")
        time.sleep(0.05)
    return value


def kill_and_wait(processes):
    """One that waits for the disk outlives SIGKILL for a while, and keeps its ports and locks."""
    kill_all(processes)
    eventually(lambda: not any(map(is_running, processes)))
