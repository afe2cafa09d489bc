# SPDX-License-Identifier: GPL-2.0
"""Aims each pointer of a file system at each kind of block, and judges what follows."""
