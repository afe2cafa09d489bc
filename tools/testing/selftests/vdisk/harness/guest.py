# SPDX-License-Identifier: GPL-2.0
"""Boot a throw-away QEMU guest on the host's files and run one command in it."""

import argparse
import contextlib
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterator

HARNESS = Path(__file__).resolve().parent
TOP = HARNESS.parents[4]
KERNELS = ("6.1", "6.12", "newest", "debug")
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay", "virtio_blk", "dm-mod", "loop")
BOOT_ATTEMPTS = 4
DEBUG_SLOWDOWN = 6
KERNEL_ARGUMENTS = (
    "console=ttyS0 quiet panic=-1 oops=panic mitigations=off no_timer_check tsc=reliable "
    "printk.devkmsg=on sysctl.kernel.hung_task_panic=1 "
    # At fixed addresses, the emulator translates a program once and not for every run.
    "norandmaps cryptomgr.notests pty.legacy_count=0 "
    # A busy host must not look like a stuck guest.
    "watchdog_thresh=60 rcupdate.rcu_cpu_stall_timeout=300")
HUNG_TASK_SECONDS = 120
KERNEL_REPORT = re.compile(
    r"^(?:\[[^]]*\] ?)*(?:BUG:|WARNING:|Oops|UBSAN:|Kernel panic|kernel BUG|watchdog: BUG|"
    r"general protection fault|INFO: task .* blocked|(?:rcu: )?INFO: .*stall|"
    r"INFO: trying to register non-static key|unreferenced object).*", re.MULTILINE)


class SetupError(Exception):
    """The guest could not be started."""


@dataclass
class Disk:
    size: int = 0
    file: str = ""
    sector: int = 512
    drive_options: str = ""


@dataclass
class Outcome:
    status: int | None      # the command's, or None if it did not finish
    timed_out: bool
    killed: bool            # as --kill-on or --pid-file allow
    log: str                # the kernel's


def kernel_report(log: str) -> str | None:
    """Return the first line in which the kernel complains about itself."""
    found = KERNEL_REPORT.search(log)
    return found[0] if found else None


def emulator_fault(log: str) -> bool:
    """With a thread for each CPU, QEMU 7.2 now and then runs a stale translation of code that
    the kernel is patching, and hits a breakpoint that has already been removed."""
    return re.search(r"\bint3: 0000 \[#1\]", log) is not None


def contention() -> float:
    """Return how many times slower than on an idle host things run just now."""
    return max(1.0, os.getloadavg()[0] / len(os.sched_getaffinity(0)))


def slowdown(kernel: str) -> int:
    """Return the factor for the time limits that a test or a guest keeps by itself."""
    return math.ceil(contention()) * (DEBUG_SLOWDOWN if kernel == "debug" else 1)


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d+)([KMGT]?)", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"'{text}' is not a size such as 512M or 4G")
    return int(found[1]) << 10 * " KMGT".index(found[2] or " ")


def parse_disk(text: str) -> Disk:
    disk = Disk()
    for word in text.split(","):
        name, _, value = word.partition("=")
        if word == "4kn":
            disk.sector = 4096
        elif name == "file":
            disk.file = os.path.abspath(value)
        elif name in ("bps", "iops"):
            disk.drive_options += f",throttling.{name}-total={parse_size(value)}"
        elif word == "shared":
            disk.drive_options += ",file.locking=off"
        else:
            disk.size = parse_size(word)
    if not disk.size and not os.path.exists(disk.file):
        raise argparse.ArgumentTypeError(f"'{text}' needs a size, or a file that exists")
    return disk


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", "--kernel", choices=KERNELS, default="6.12", help="default: %(default)s")
    add("-m", "--memory", type=parse_size, default="3G", metavar="SIZE", help="default: 3G")
    add("--cpus", type=int, default=2, metavar="N", help="default: %(default)s")
    add("-t", "--timeout", type=float, metavar="SECONDS",
        help="default: 600 for a command, none for a shell")
    add("-d", "--disk", type=parse_disk, action="append", default=[],
        metavar="[SIZE][,file=PATH][,shared][,4kn][,bps=SIZE][,iops=N]",
        help="add /dev/vda, then /dev/vdb and so on; a file is kept, and created if missing; "
             "other guests may use a shared one")
    add("-w", "--share", type=Path, metavar="DIR", help="share DIR read-write as /mnt/share")
    add("-e", "--env", action="append", default=[], metavar="NAME=VALUE",
        help="set a variable for the command")
    add("--tpm", metavar="DIR",
        help="add a TPM 2.0 that keeps its state in DIR; --tpm= adds a new one")
    add("--kill-on", metavar="TEXT", help="kill QEMU as soon as the command prints TEXT")
    add("--pid-file", type=Path, metavar="FILE", help="write QEMU's process id, to kill it by")
    add("--append", default="", metavar="WORDS", help="add to the kernel's command line")
    add("--qemu", type=shlex.split, default=[], metavar="WORDS", help="add to QEMU's arguments")
    add("--as-init", action="store_true", help="run the command as process 1")
    add("--no-module", action="store_true", help="do not build dm-vdisk.ko or offer it")


def script(name: str, *arguments: str) -> Path:
    """Run one of the scripts that print a folder."""
    done = subprocess.run([TOP / "scripts" / name, *arguments], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise SetupError(f"scripts/{name} {shlex.join(arguments)} failed")
    return Path(done.stdout.strip())


def tool(name: str) -> str:
    path = shutil.which(name, path=f"{os.environ['PATH']}:{SYSTEM_PATH}")
    if not path:
        raise SetupError(f"{name} is not installed; run 'make deps'")
    return path


def module_root(kernel: str, with_ours: bool) -> Path:
    """Return a folder whose lib/modules holds what the guest can load."""
    return script("build-module", kernel) if with_ours else script("kernel", kernel)


def make_initramfs(work: Path, kernel: Path) -> Path:
    tree = work / "initramfs"
    (tree / "bin").mkdir(parents=True)
    (tree / "modules").mkdir()
    shutil.copy(tool("busybox"), tree / "bin")
    (tree / "bin/sh").symlink_to("busybox")
    shutil.copy(HARNESS / "init", tree)
    plan = subprocess.check_output(
        [tool("modprobe"), "-C", os.devnull, "-d", kernel, "-S",
         (kernel / "release").read_text().strip(), "--show-depends", "-a", *BOOT_MODULES],
        text=True)
    for order, module in enumerate(dict.fromkeys(re.findall(r"^insmod (.*\.ko)", plan, re.M))):
        shutil.copy(module, tree / f"modules/{order:02}.ko")
    subprocess.run(f"find . | {tool('cpio')} --quiet -o -H newc -R 0:0 >../initramfs.cpio",
                   shell=True, cwd=tree, check=True)
    return work / "initramfs.cpio"


def write_job(control: Path, options: argparse.Namespace, modules: Path,
              command: list[str]) -> None:
    variables = [
        f"PATH={TOP}/tools/vdiskctl:{SYSTEM_PATH}", "HOME=/root", "TMPDIR=/run/tmp",
        f"TERM={os.environ.get('TERM', 'dumb')}", "DM_DISABLE_UDEV=1",
        f"VM_MODULES={modules}/lib/modules", f"VM_DIRECTORY={os.getcwd()}",
        f"VDISK_TEST_SLOWDOWN={slowdown(options.kernel)}",
        "VDISK_TEST_DISKS=" + " ".join(f"/dev/vd{chr(ord('a') + i)}"
                                       for i in range(len(options.disk))),
        *options.env]
    control.mkdir()
    (control / "job").write_text(
        f"export {shlex.join(variables)}\nset -- {shlex.join(command)}\n")
    shutil.copy(HARNESS / "run-job", control)
    if options.share:
        (control / "has-share").touch()
    if options.as_init:
        (control / "as-init").touch()


def quoted(path: Path | str) -> str:
    """Keep a path in one piece inside a QEMU option."""
    return str(path).replace(",", ",,")


def machine_arguments(options: argparse.Namespace) -> list[str]:
    flags = Path("/proc/cpuinfo").read_text().split()
    kvm = ("vmx" in flags or "svm" in flags) and os.access("/dev/kvm", os.R_OK | os.W_OK)
    # With ERMS the guest copies memory by "rep movsb", which is emulated a byte at a time.
    # Linux 6.1 hangs on a CPU that has FSRM without it.
    return [tool("qemu-system-x86_64"), "-machine", "q35,sata=off",
            "-cpu", "host" if kvm else "max,la57=off,erms=off,fsrm=off",
            "-accel", "kvm" if kvm else "tcg,thread=multi",
            "-smp", str(options.cpus), "-m", f"{options.memory >> 20}M",
            "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"]


def clock_argument() -> str:
    """The guest reads the host's time stamp counter, and misjudges its rate if it is descheduled
    while it measures. On x86, BogoMIPS is twice that rate in MHz."""
    found = re.search(r"^bogomips\s*: ([\d.]+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return f"tsc_early_khz={round(float(found[1]) * 500)}" if found else ""


def disk_arguments(work: Path, disks: list[Disk]) -> Iterator[str]:
    for i, disk in enumerate(disks):
        path = Path(disk.file or work / f"disk{i}")
        if not path.exists():
            with path.open("wb") as file:
                file.truncate(disk.size)
        yield from ("-drive", f"id=disk{i},file={quoted(path)},format=raw,if=none,cache=unsafe,"
                              f"discard=unmap{disk.drive_options}",
                    "-device", f"virtio-blk-pci,drive=disk{i},serial=disk{i},"
                               f"logical_block_size={disk.sector},"
                               f"physical_block_size={disk.sector}")


def share_arguments(tag: str, path: Path, extra: str = "") -> list[str]:
    return ["-virtfs", f"local,path={quoted(path)},mount_tag={tag},security_model=none,"
                       f"multidevs=remap{extra}"]


@contextlib.contextmanager
def child(command: list[str], ending: signal.Signals = signal.SIGKILL, stdin: int | None = None,
          stdout: int | None = None,
          stderr: int | None = None) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a process that outlives neither this block nor this program."""
    with subprocess.Popen([tool("setpriv"), "--pdeathsig", ending.name, *command],
                          stdin=stdin, stdout=stdout, stderr=stderr) as process:
        try:
            yield process
        finally:
            process.send_signal(ending)


@contextlib.contextmanager
def tpm_arguments(work: Path, state: str | None) -> Iterator[list[str]]:
    if state is None:
        yield []
        return
    state = os.path.abspath(state or work / "tpm")
    os.makedirs(state, exist_ok=True)
    socket = work / "tpm.socket"
    with child([tool("swtpm"), "socket", "--tpm2", "--tpmstate", f"dir={state}",
                "--ctrl", f"type=unixio,path={socket}"]) as swtpm:
        while not socket.exists():
            if swtpm.poll() is not None:
                raise SetupError(f"{state}: swtpm did not start")
            time.sleep(0.02)
        yield ["-chardev", f"socket,id=tpm,path={quoted(socket)}",
               "-tpmdev", "emulator,id=tpm,chardev=tpm", "-device", "tpm-tis,tpmdev=tpm"]


def supervise(arguments: list[str], options: argparse.Namespace,
              output: Callable[[bytes], None] | None) -> tuple[bool, bool]:
    """Run QEMU to its end. Return whether it ran out of time, and whether it was killed."""
    expired, ended = threading.Event(), threading.Event()
    trigger = os.fsencode(options.kill_on or "")
    stdin, stdout = (subprocess.DEVNULL, subprocess.PIPE) if output else (None, None)

    with child(arguments, stdin=stdin, stdout=stdout) as qemu:
        def count_down(seconds: float) -> None:
            while seconds > 0:
                if ended.wait(1):
                    return
                seconds -= 1 / contention()
            expired.set()
            qemu.kill()

        limit = options.timeout or (600 if output else math.inf)
        threading.Thread(target=count_down, args=[limit], daemon=True).start()
        if options.pid_file:
            options.pid_file.write_text(f"{qemu.pid}\n")
        recent = b""
        while output and qemu.stdout and (data := os.read(qemu.stdout.fileno(), 65536)):
            recent = recent[-len(trigger):] + data if trigger else b""
            if trigger and trigger in recent:
                qemu.kill()
            output(data)
        status = qemu.wait()
        ended.set()
    if status > 0:
        raise SetupError("QEMU did not start")
    expected = bool(trigger or options.pid_file) and not expired.is_set()
    return expired.is_set(), expected and status == -signal.SIGKILL


def run(options: argparse.Namespace, modules: Path, command: list[str],
        output: Callable[[bytes], None]) -> Outcome:
    """Run the command, passing on what it prints; without one, a shell on our terminal."""
    kernel = script("kernel", options.kernel)
    with tempfile.TemporaryDirectory(prefix="vdisk-vm.") as name, \
            tpm_arguments(Path(name), options.tpm) as tpm:
        work = Path(name)
        write_job(work / "control", options, modules, command)
        # QEMU's PVH loader puts the initramfs over the ACPI tables once a TPM enlarges them.
        image = "vmlinuz" if tpm else "image"
        arguments = [
            *machine_arguments(options), *tpm, *disk_arguments(work, options.disk),
            "-kernel", str(kernel / image), "-initrd", str(make_initramfs(work, kernel)),
            "-append", f"{KERNEL_ARGUMENTS} {clock_argument()} "
                       "sysctl.kernel.hung_task_timeout_secs="
                       f"{HUNG_TASK_SECONDS * math.ceil(contention())} "
                       f"{os.environ.get('VDISK_KERNEL_ARGUMENTS', '')} {options.append}",
            "-serial", f"file:{work}/log",
            "-chardev", f"stdio,id=job,signal={'on' if command else 'off'}",
            "-serial", "chardev:job",
            *share_arguments("host", Path("/"), ",readonly=on"),
            *share_arguments("control", work / "control"), *options.qemu]
        if options.share:
            options.share.mkdir(parents=True, exist_ok=True)
            arguments += share_arguments("share", options.share.resolve())
        for _ in range(BOOT_ATTEMPTS):
            timed_out, killed = supervise(arguments, options, output if command else None)
            log = (work / "log").read_text(errors="replace")
            if (work / "control/started").exists() or not emulator_fault(log):
                break
        status = work / "control/status"
        return Outcome(int(status.read_text()) if status.exists() else None, timed_out, killed, log)
