"""One Monte Carlo estimate across two processes on this machine, with `jax.distributed`.

Every process runs the same program, and `monte_carlo` spreads each batch over the mesh of all
their devices. On a cluster, start `worker` once on each host with the first host's address.
"""

import socket
import subprocess
import sys

import jax

import jaxrv

PROCESSES = 2
RUNS = 10**7


def inside_circle(key):
    x, y = jaxrv.uniform(key, 2)
    return 4.0 * (x * x + y * y < 1)


def worker(address, index):
    jax.distributed.initialize(address, PROCESSES, index, coordinator_bind_address=address)
    with jax.set_mesh(jax.make_mesh((jax.device_count(),), ("runs",))):
        result = jaxrv.monte_carlo(jax.random.key(0), inside_circle, RUNS)
    if index == 0:
        print(f"pi = {result.mean:.5f} +- {result.stderr:.5f} from {jax.process_count()} processes")


def main():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [
        subprocess.Popen([sys.executable, __file__, address, str(index)])
        for index in range(PROCESSES)
    ]
    try:
        codes = [process.wait(timeout=300) for process in workers]
    finally:
        for process in workers:
            process.kill()
    if any(codes):
        raise SystemExit(f"the workers ended with codes {codes}")


if __name__ == "__main__":
    worker(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
