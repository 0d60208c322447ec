"""Three hosts on one machine: private namespaces, joined by a bridge that has no way out.

Each has its own name, address, processes and /dev/shm. The namespaces end with the processes that hold them.
"""

import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil

from job_support import is_open_mpi
from support import launcher

NAMES = ("n1", "n2", "n3")
_IP = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")


def why_not():
    """Return the reason why this machine cannot make the hosts, if there is one."""
    if not (_IP and shutil.which("unshare") and shutil.which("nsenter")):
        return "needs ip, unshare and nsenter (iproute2 and util-linux)"
    if is_open_mpi():
        return "the hosts are started with the options of MPICH's mpirun"
    script = f"{_IP} link add sw type bridge && {_IP} link add one type veth peer name two"
    script += " && mount -t tmpfs - /dev/shm"
    kinds = ["--net", "--uts", "--mount", "--ipc", "--pid", "--fork", "--mount-proc"]
    tried = subprocess.run(["unshare", *kinds, "sh", "-c", script], capture_output=True, text=True)
    return f"may not make network namespaces: {tried.stderr.strip()}" if tried.returncode else None


@contextmanager
def _holder(kinds, script):
    """Run `script` in new namespaces, and give the id of a process that stays in them."""
    # It ends when its input does, so that it cannot outlive the tests.
    command = ["unshare", *kinds, "sh", "-ec", f"{script}; echo ready; read -r end"]
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n", script
        yield process.children()[0].pid if "--fork" in kinds else process.pid


def _ip(pid, *commands):
    subprocess.run(
        ["nsenter", f"--target={pid}", "--net", _IP, "-batch", "-"],
        input="\n".join(commands),
        text=True,
        check=True,
    )


class Hosts:
    def __init__(self, folder, stack):
        self.pids, self.shell = {}, folder / "ssh"
        table = folder / "hosts"
        table.write_text("127.0.0.1 localhost\n" + "".join(f"10.77.0.{n[1]} {n}\n" for n in NAMES))
        self.switch = stack.enter_context(_holder(["--net"], f"{_IP} link add sw up type bridge"))
        for name in NAMES:
            # From a process namespace of its own, the host of mpirun could not enter the others.
            own_processes = ["--pid", "--fork", "--mount-proc"] * (name != NAMES[0])
            script = (
                f"echo {name} >/proc/sys/kernel/hostname; mount -t tmpfs - /dev/shm; "
                f"mount --bind {shlex.quote(str(table))} /etc/hosts"
            )
            kinds = ["--net", "--uts", "--mount", "--ipc", *own_processes]
            pid = self.pids[name] = stack.enter_context(_holder(kinds, script))
            _ip(
                self.switch,
                f"link add {name} type veth peer name eth0 netns {pid}",
                f"link set {name} master sw up",
            )
            _ip(pid, f"address add 10.77.0.{name[1]}/24 dev eth0", "link set eth0 up", "link set lo up")
        cases = "".join(f'{name}) exec {shlex.join(self.enter(name))} sh -c "$*" ;;\n' for name in NAMES)
        self.shell.write_text(
            f"#!/bin/bash\nwhile [[ $1 == -* ]]; do shift; done\nhost=$1\nshift\ncase $host in\n{cases}esac\n"
        )
        self.shell.chmod(0o755)

    def enter(self, name):
        kinds = ["--net", "--uts", "--mount", "--ipc", *["--pid"] * (name != NAMES[0])]
        return ["nsenter", f"--target={self.pids[name]}", *kinds]

    def command(self, layout, folder, *arguments):
        """The words that start a job from `folder`, with ranks as in ``{"n1": 2, "n2": 1}``."""
        mpirun = [launcher(1)[0], "-launcher", "ssh", "-launcher-exec", str(self.shell), "-iface", "eth0"]
        mpirun += ["-hosts", ",".join(f"{name}:{ranks}" for name, ranks in layout.items())]
        mpirun += ["-wdir", str(folder), "-n", str(sum(layout.values()))]
        return [*self.enter(NAMES[0]), *mpirun, sys.executable, "-m", "cmabc_hpc", *arguments]

    def replace(self, name, path, other):
        """Let one host find `other` at `path`."""
        subprocess.run([*self.enter(name), "mount", "--bind", other, path], check=True)

    def set_link(self, name, state):
        _ip(self.switch, f"link set {name} {state}")


@contextmanager
def three_hosts(folder):
    with ExitStack() as stack:
        yield Hosts(folder, stack)
