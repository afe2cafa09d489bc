/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps a store's devices unchanged while the system sleeps.
 */
#ifndef DM_VDISK_GATE_H
#define DM_VDISK_GATE_H

#include <linux/compiler.h>
#include <linux/list.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

enum vd_gate_state {
	VD_GATE_OPEN,
	VD_GATE_CLOSED,		/* writes wait */
	VD_GATE_BARRED,		/* all I/O fails, for good */
};

struct vd_gate {
	enum vd_gate_state state;
	bool refusing;		/* guest writes fail instead of waiting */
	wait_queue_head_t wait;
	void (*woken)(struct vd_gate *gate);
	struct work_struct wake_work;
	struct list_head link;
};

/*
 * The gate closes by itself before the system sleeps. Afterwards @woken is
 * called, from a work queue, and must call vd_gate_reopen().
 */
void vd_gate_init(struct vd_gate *gate, void (*woken)(struct vd_gate *gate));
/* Waits until the gate is no longer closed. It never closes again. */
void vd_gate_exit(struct vd_gate *gate);

/* Bars the gate unless the store is @unchanged. */
void vd_gate_reopen(struct vd_gate *gate, bool unchanged);

/* While the gate is open, neither of the next two need be called. */
static inline bool vd_gate_is_open(struct vd_gate *gate)
{
	return likely(READ_ONCE(gate->state) == VD_GATE_OPEN);
}

/* Returns when I/O to a device may be submitted, or -EIO if it never may. */
int vd_gate_pass_io(struct vd_gate *gate, bool writes);
/* Returns when a guest's write may be given to the store, or -EIO. */
int vd_gate_pass_guest_write(struct vd_gate *gate);

int vd_gates_init(void);
void vd_gates_exit(void);

#endif
