# SPDX-License-Identifier: GPL-2.0
"""NTFS, under the kernel's ntfs3 or under ntfs-3g."""

import re
import shutil
import struct
import tempfile
from pathlib import Path

from . import tree
from .filesystem import Driver, FileSystem
from .model import CampaignError, Pointer, must_run, read_at, run_tool, write_at

NTFS3 = Driver("ntfs3", f"uid={tree.USER},gid={tree.USER}")
# Without "permissions" it never looks at a security descriptor.
NTFS_3G = Driver("ntfs-3g", "permissions,allow_other,no_detach", fuse=True)

RECORD_SIZE = 1024
BOOT_MFT_OFFSET = 0x30
BOOT_POINTERS = {"boot-mft": "FILE_MFT", "boot-mft-mirror": "File_MFTMirr"}
# The attribute and its name, as ntfsinfo shows them. The others are an unnamed $DATA.
ATTRIBUTES = {
    "mft-bitmap": ("$BITMAP", ""),
    "root-security": ("$SECURITY_DESCRIPTOR", ""),
    "root-index": ("$INDEX_ALLOCATION", "$I30"),
    "secure-sds": ("$DATA", "$SDS"),
    "secure-sdh": ("$INDEX_ALLOCATION", "$SDH"),
    "secure-sii": ("$INDEX_ALLOCATION", "$SII"),
    "directory-index": ("$INDEX_ALLOCATION", "$I30"),
}


def clusters(image: Path, record: int, kind: str = "$DATA", name: str = "") -> list[int]:
    text = run_tool("ntfsinfo", "-v", "-i", str(record), image).stdout.decode(errors="replace")
    for part in text.split("Dumping attribute "):
        named = re.search(r"Attribute name:\s+'(.*)'", part)
        if part.startswith(kind) and (named[1] if named else "") == name:
            return [int(start, 16) + i
                    for start, length in re.findall(r"^\s+0x\w+\s+(0x\w+)\s+(0x\w+)$", part, re.M)
                    for i in range(int(length, 16))]
    raise CampaignError(f"ntfsinfo does not show {kind} {name} in record {record}")


class Ntfs(FileSystem):
    filler = NTFS_3G
    # From 4,000,000 bytes on, mkntfs makes the log four times as long, and mounting reads it.
    size = 3840 << 10
    allocation_map = "cluster-bitmap"
    operations = {
        "boot-mft": "mount",
        "boot-mft-mirror": "create",
        "mft": "mount",
        "mft-bitmap": "create",
        "mft-mirror": "create",
        "log-file": "mount",
        "root-security": "create",
        "root-index": "create",
        "secure-sds": "create",
        "secure-sdh": "create",
        "secure-sii": "create",
        "upcase": "create",
        "directory-index": "create",
        "file-data": "write",
    }

    def __init__(self, driver: Driver) -> None:
        self.driver = driver

    def format(self, image: Path) -> None:
        must_run("mkntfs", "--quiet", "--force", "--quick", "-c", str(tree.BLOCK_SIZE), image)

    def locate(self, image: Path, pointer: Pointer) -> tuple[int, int]:
        if pointer.name in BOOT_POINTERS:
            text = must_run("ntfsinfo", "-m", image)
            return int(re.findall(rf"LCN .* {BOOT_POINTERS[pointer.name]}: (\d+)", text)[0]), 0
        cluster, rest = divmod(pointer.inode * RECORD_SIZE, tree.BLOCK_SIZE)
        return (clusters(image, pointer.inode, *ATTRIBUTES.get(pointer.name, ()))[0],
                clusters(image, 0)[cluster] * tree.BLOCK_SIZE + rest)

    def check(self, image: Path) -> list[str]:
        """Linux has no chkdsk. ntfsresize mounts the volume, which compares the MFT with its
        mirror, and then accounts for every cluster of every record."""
        done = run_tool("ntfsresize", "--info", "--force", "--no-progress-bar", image)
        if not done.returncode:
            return []
        lines = (done.stderr + done.stdout).decode(errors="replace").splitlines()
        return ([line.replace(str(image), "image") for line in lines
                 if re.search("error|fail|corrupt|match", line, re.I)] or
                ["ntfsresize failed"])

    def read_files(self, image: Path, paths: list[str]) -> dict[str, bytes]:
        """ntfscat refuses a volume whose mirror is stale, although no file is lost by that."""
        with tempfile.NamedTemporaryFile() as file:
            copy = Path(shutil.copyfile(image, file.name))
            mft, mirror = struct.unpack("<QQ", read_at(copy, BOOT_MFT_OFFSET, 16))
            if max(mft, mirror) < self.size // tree.BLOCK_SIZE:
                write_at(copy, mirror * tree.BLOCK_SIZE,
                         read_at(copy, mft * tree.BLOCK_SIZE, tree.BLOCK_SIZE))
            return {path: run_tool("ntfscat", "--force", copy, path).stdout for path in paths}
