/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tracepoints of a mapped device that allows faults. "vdiskctl fault trace" reads
 * their text, so it is key=value words, like the status.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM dm_vdisk

#if !defined(DM_VDISK_FAULT_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define DM_VDISK_FAULT_TRACE_H

#include <linux/kdev_t.h>
#include <linux/tracepoint.h>

#include "fault-rule.h"

/* An I/O is submitted. */
TRACE_EVENT(vdisk_io,
	    TP_PROTO(dev_t disk, const struct vd_access *access),
	    TP_ARGS(disk, access),
	    TP_STRUCT__entry(__field(dev_t, disk)
			     __field(dev_t, device)
			     __field(u64, offset)
			     __field(u64, length)
			     __array(char, layer, 8)
			     __array(char, op, 8)
			     __array(char, kind, 12)
			     __field(u8, copy)
			     __field(u8, fua)),
	    TP_fast_assign(__entry->disk = disk;
			   __entry->device = access->device;
			   __entry->offset = access->offset;
			   __entry->length = access->length;
			   strscpy_pad(__entry->layer, vd_layer_names[access->layer], 8);
			   strscpy_pad(__entry->op, vd_op_names[access->op], 8);
			   strscpy_pad(__entry->kind,
				       access->op == VD_FLUSH ? "none" : vd_kind_name(access->kind),
				       12);
			   __entry->copy = access->copy;
			   __entry->fua = access->fua;),
	    TP_printk("disk=%u:%u layer=%s device=%u:%u op=%s offset=%llu length=%llu kind=%s copy=%u fua=%u",
		      MAJOR(__entry->disk), MINOR(__entry->disk), __entry->layer,
		      MAJOR(__entry->device), MINOR(__entry->device), __entry->op, __entry->offset,
		      __entry->length, __entry->kind, __entry->copy, __entry->fua));

/* A rule fires on the I/O that this task has just submitted. */
TRACE_EVENT(vdisk_fault,
	    TP_PROTO(dev_t disk, const struct vd_access *access, const struct vd_rule *rule),
	    TP_ARGS(disk, access, rule),
	    TP_STRUCT__entry(__field(dev_t, disk)
			     __field(dev_t, device)
			     __field(u64, offset)
			     __field(u64, length)
			     __field(u64, rule)
			     __array(char, layer, 8)
			     __array(char, op, 8)
			     __array(char, effect, 12)),
	    TP_fast_assign(__entry->disk = disk;
			   __entry->device = access->device;
			   __entry->offset = access->offset;
			   __entry->length = access->length;
			   __entry->rule = rule->id;
			   strscpy_pad(__entry->layer, vd_layer_names[access->layer], 8);
			   strscpy_pad(__entry->op, vd_op_names[access->op], 8);
			   strscpy_pad(__entry->effect, vd_effect_names[rule->effect], 12);),
	    TP_printk("disk=%u:%u layer=%s device=%u:%u op=%s offset=%llu length=%llu rule=%llu effect=%s",
		      MAJOR(__entry->disk), MINOR(__entry->disk), __entry->layer,
		      MAJOR(__entry->device), MINOR(__entry->device), __entry->op, __entry->offset,
		      __entry->length, __entry->rule, __entry->effect));

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE fault-trace
#include <trace/define_trace.h>
