import platform
import subprocess
import sys

COUNT_FAULTS = """
import resource
from edgewatch.agent.runtime.allocator import keep_freed_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(20):
        arrays = [b"x" * 2**19 for _ in range(8)]
        del arrays
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

usual = faults()
keep_freed_memory()
print(usual, faults())
"""


def test_large_arrays_reuse_their_pages_under_glibc():
    usual, kept = map(int, subprocess.check_output([sys.executable, "-c", COUNT_FAULTS]).split())
    assert 5 * kept < usual or platform.libc_ver()[0] != "glibc"
