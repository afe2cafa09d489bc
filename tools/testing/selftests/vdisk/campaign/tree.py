# SPDX-License-Identifier: GPL-2.0
"""The files on the file system under test. Every block of them says where it belongs."""

import functools
import posixpath

BLOCK_SIZE = 4096
USER = 65534

# So many holes that an extent tree needs a block, and far enough for double indirection.
ISLANDS = (0, 2, 4, 6, 8, 14, 1040)
DIRECTORIES = ("/e-directory", "/f-directory")

# The blocks of each file. There are two of each kind: one has the pointer, one is the target.
FILES: dict[str, tuple[int, ...]] = {
    "/a-plain": (0, 1),
    "/b-plain": (0, 1),
    "/c-sparse": ISLANDS,
    "/d-sparse": ISLANDS,
    # Long names push an NTFS directory's index out of its record.
    **{f"{directory}{directory}-{number}{'.long' * 37}": (0,)
       for directory in DIRECTORIES for number in range(3)},
}

# Too long to stay in an inode.
ATTRIBUTE_NAME = "user.note"
ATTRIBUTE_FILES = ("/a-plain", "/b-plain")

NEW_NAME = "new"
NEW_BLOCKS = (0, 1, 2, 3)


def block(path: str, index: int, rewritten: bool = False) -> bytes:
    line = f"{'new' if rewritten else 'old'} block {index} of {path}\n".encode()
    return (line * (BLOCK_SIZE // len(line) + 1))[:BLOCK_SIZE]


def attribute(path: str) -> bytes:
    return block(path, -1)[:1000]


@functools.cache
def content(path: str, rewritten: bool) -> bytes:
    blocks = FILES.get(path, NEW_BLOCKS)
    return b"".join(block(path, index, rewritten) if index in blocks else bytes(BLOCK_SIZE)
                    for index in range(blocks[-1] + 1))


def entries(directory: str) -> set[str]:
    return {posixpath.basename(path) for path in (*FILES, *DIRECTORIES)
            if posixpath.dirname(path) == directory}
