# SPDX-License-Identifier: GPL-2.0
"""ext2, ext3 and ext4."""

import re
import tempfile
from pathlib import Path

from . import tree
from .filesystem import Driver, FileSystem
from .model import CampaignError, Pointer, must_run, run_tool

FIRST_DATA = r"(?:BLOCKS|EXTENTS):\n\(0[-\d]*\):(?P<block>\d+)"
# Where debugfs shows each pointer: in "stats", or in "stat" of its inode.
SHOWN_AS = {
    "block-bitmap": r"Group +0: block bitmap at (?P<block>\d+)",
    "inode-bitmap": r"Group +0: .* inode bitmap at (?P<block>\d+)",
    "inode-table": r"Group +0: .* inode table at (?P<block>\d+)",
    "indirect": r"\(IND\):(?P<block>\d+)",
    "indirect-data": r"\(IND\):(?P<record>\d+), \([-\d]+\):(?P<block>\d+)",
    "double-indirect": r"\(DIND\):(?P<block>\d+)",
    "extent-index": r"\(ETB0\):(?P<block>\d+)",
    "extent-data": r"\(ETB0\):(?P<record>\d+), \([-\d]+\):(?P<block>\d+)",
    "attributes": r"File ACL: (?P<block>\d+)",
}
FSCK_CHATTER = re.compile(r"$|e2fsck \d|Pass \d|.*: \d+/\d+ files|.*\*\*\*\*|\w[\w ]*\? no$")


class Ext(FileSystem):
    size = 16 << 20
    allocation_map = "block-bitmap"
    operations = {
        "block-bitmap": "create",
        "inode-bitmap": "create",
        "inode-table": "create",
        "journal-superblock": "mount",
        "root-directory": "create",
        "directory-data": "create",
        "file-data": "write",
        "indirect": "write",
        "indirect-data": "write",
        "double-indirect": "write",
        "extent-index": "write",
        "extent-data": "write",
        "attributes": "read",
    }

    def __init__(self, name: str) -> None:
        # Reading ahead would blur which blocks an operation needs.
        self.driver = self.filler = Driver(
            name, "errors=remount-ro,inode_readahead_blks=0,no_prefetch_block_bitmaps")

    def format(self, image: Path) -> None:
        # Two groups, so that there are backups.
        must_run("mke2fs", "-q", "-t", self.driver.type, "-b", str(tree.BLOCK_SIZE), "-g", "2048",
                 "-I", "256", "-N", "128", "-E",
                 f"root_owner={tree.USER}:{tree.USER},lazy_itable_init=0,resize={1 << 16}", image)

    def locate(self, image: Path, pointer: Pointer) -> tuple[int, int]:
        script = f"stat <{pointer.inode}>\nimap <{pointer.inode}>" if pointer.inode else "stats"
        text = run_tool("debugfs", "-f", "-", image, script=script).stdout.decode()
        shown = re.search(SHOWN_AS.get(pointer.name, FIRST_DATA), text)
        inode = re.search(r"located at block (\d+), offset (0x\w+)", text)
        if not shown:
            raise CampaignError(f"debugfs does not show {pointer.name}")
        if "record" in shown.groupdict():
            record = int(shown["record"]) * tree.BLOCK_SIZE
        elif inode:
            record = int(inode[1]) * tree.BLOCK_SIZE + int(inode[2], 16)
        else:
            record = tree.BLOCK_SIZE    # the descriptors follow the superblock
        return int(shown["block"]), record

    def check(self, image: Path) -> list[str]:
        done = run_tool("e2fsck", "-fn", image)
        if not done.returncode:
            return []
        lines = (done.stdout + done.stderr).decode(errors="replace").splitlines()
        return [line for line in lines if not FSCK_CHATTER.match(line)] or ["e2fsck failed"]

    def read_files(self, image: Path, paths: list[str]) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            copies = {path: Path(folder, str(i)) for i, path in enumerate(paths)}
            run_tool("debugfs", "-c", "-f", "-", image,
                     script="".join(f'dump {path} "{copy}"\n' for path, copy in copies.items()))
            return {path: copy.read_bytes() for path, copy in copies.items() if copy.exists()}

    def replay(self, image: Path) -> None:
        run_tool("e2fsck", "-p", "-E", "journal_only", image)

    def reseal(self, image: Path, pointer: Pointer) -> None:
        request = f"sif <{pointer.inode}> dtime 0" if pointer.inode else "set_bg 0 checksum calc"
        run_tool("debugfs", "-n", "-w", "-R", request, image)
