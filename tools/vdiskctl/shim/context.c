// SPDX-License-Identifier: GPL-2.0
/*
 * Stacks for fibers. swapcontext() makes a system call each time, which would
 * dominate a simulation, so x86-64 has a switch of its own.
 */
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "internal.h"

#define STACK_SIZE	(512 << 10)
#define GUARD_SIZE	(64 << 10)

/* A shadow stack would not follow the short switch. */
#if defined(__x86_64__) && !(defined(__CET__) && __CET__ & 2)
#define SHORT_SWITCH
#endif

struct shim_context {
	void (*entry)(void);
	const void *stack;
	size_t stack_size;
#ifdef SHORT_SWITCH
	void **top;
#else
	ucontext_t registers;
#endif
};

static struct shim_context *leaving, *entering;

static void arrive(void *saved)
{
	if (__sanitizer_finish_switch_fiber)
		__sanitizer_finish_switch_fiber(saved, &leaving->stack, &leaving->stack_size);
}

static void begin(void)
{
	arrive(NULL);
	entering->entry();
}

#ifdef SHORT_SWITCH

#define SAVED_REGISTERS 6

asm(".pushsection .text\n"
	".globl shim_switch_stack\n"
	".hidden shim_switch_stack\n"
	".type shim_switch_stack, @function\n"
	"shim_switch_stack:\n"
	"push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
	"mov %rsp, (%rdi)\n"
	"mov %rsi, %rsp\n"
	"pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
	"ret\n"
	".popsection\n");

static void prepare(struct shim_context *context, char *stack)
{
	/* The topmost word stands for begin()'s return address, and aligns its frame. */
	void **frame = (void **)(stack + STACK_SIZE) - 2;

	*frame = (void *)begin;
	context->top = frame - SAVED_REGISTERS;
}

static void jump(struct shim_context *from, struct shim_context *to)
{
	shim_switch_stack(&from->top, to->top);
}

#else

static void prepare(struct shim_context *context, char *stack)
{
	getcontext(&context->registers);
	context->registers.uc_stack = (stack_t){ .ss_sp = stack, .ss_size = STACK_SIZE };
	makecontext(&context->registers, begin, 0);
}

static void jump(struct shim_context *from, struct shim_context *to)
{
	swapcontext(&from->registers, &to->registers);
}

#endif

struct shim_context *shim_context_create(void (*entry)(void))
{
	struct shim_context *context = calloc(1, sizeof(*context));
	char *area;

	if (!context)
		shim_panic("out of memory");
	if (!entry)
		return context;

	area = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
	if (area == MAP_FAILED || mprotect(area, GUARD_SIZE, PROT_NONE))
		shim_panic("out of memory for a stack");
	context->entry = entry;
	context->stack = area + GUARD_SIZE;
	context->stack_size = STACK_SIZE;
	prepare(context, area + GUARD_SIZE);
	return context;
}

void shim_context_switch(struct shim_context *from, struct shim_context *to)
{
	void *saved = NULL;

	leaving = from;
	entering = to;
	if (__sanitizer_start_switch_fiber)
		__sanitizer_start_switch_fiber(&saved, to->stack, to->stack_size);
	jump(from, to);
	arrive(saved);
}
