# SPDX-License-Identifier: GPL-2.0
"""A device whose power can be cut, to leave a store as a crash would."""

from system import device_size, dm_slice, run


class Plug:
    name = "plug"

    def __init__(self, device: str) -> None:
        self.device, self.size = device, device_size(device)
        self.path = dm_slice(self.name, device, 0, self.size)

    def swap_table(self, target: str) -> None:
        run("dmsetup", "reload", self.name, "--table", f"0 {self.size >> 9} {target}")
        run("dmsetup", "resume", "--nolockfs", self.name)

    def pull(self) -> None:
        self.swap_table("error")

    def restore(self, disk: str) -> None:
        """Remove the disk, which cannot write any more, and then bring the device back."""
        run("dmsetup", "remove", disk)
        self.swap_table(f"linear {self.device} 0")

    def remove(self) -> None:
        run("dmsetup", "remove", self.name)
