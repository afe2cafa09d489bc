// SPDX-License-Identifier: GPL-2.0
#include <tss2/tss2_rc.h>
#include <tss2/tss2_tctildr.h>

#include "tpm.h"

bool tpm_fail(struct tpm *tpm, const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	if (!tpm->error)
		tpm->error = xvasprintf(format, ap);
	va_end(ap);
	return false;
}

bool tpm_did(struct tpm *tpm, const char *action, TSS2_RC rc)
{
	if (rc == TSS2_RC_SUCCESS)
		return true;
	if (tpm_cause(rc) == TPM2_RC_BAD_AUTH)
		return tpm_fail(tpm, "the TPM at %s has an owner password, which is not supported",
				tpm->name);
	return tpm_fail(tpm, "the TPM at %s cannot %s (%s)", tpm->name, action, Tss2_RC_Decode(rc));
}

bool tpm_loaded(struct tpm *tpm, const char *action, const ESYS_TR *handle, TSS2_RC rc)
{
	if (!tpm_did(tpm, action, rc))
		return false;
	if (tpm->nr_loaded == TPM_MAX_HANDLES)
		abort();
	tpm->loaded[tpm->nr_loaded++] = *handle;
	return true;
}

void tpm_unload(struct tpm *tpm)
{
	Esys_FlushContext(tpm->esys, tpm->loaded[--tpm->nr_loaded]);
}

bool tpm_open(struct tpm *tpm, const char *name)
{
	bool is_device;
	char *tcti;
	TSS2_RC rc;

	*tpm = (struct tpm){ .name = name ?: DEFAULT_TPM };
	is_device = tpm->name[0] == '/' || !strchr(tpm->name, ':');
	if (is_device && access(tpm->name, R_OK | W_OK))
		return tpm_fail(tpm, "there is no TPM to use at %s (%m)", tpm->name);

	/* tpm2-tss logs every failure to stderr unless it is told otherwise. */
	setenv("TSS2_LOG", "all+none", 0);
	tcti = xasprintf("%s%s", is_device ? "device:" : "", tpm->name);
	rc = Tss2_TctiLdr_Initialize(tcti, &tpm->tcti);
	free(tcti);
	if (rc)
		return tpm_fail(tpm, "there is no TPM to use at %s (%s)", tpm->name,
				Tss2_RC_Decode(rc));
	return tpm_did(tpm, "be reached", Esys_Initialize(&tpm->esys, tpm->tcti, NULL));
}

char *tpm_close(struct tpm *tpm)
{
	while (tpm->nr_loaded)
		tpm_unload(tpm);
	if (tpm->esys)
		Esys_Finalize(&tpm->esys);
	if (tpm->tcti)
		Tss2_TctiLdr_Finalize(&tpm->tcti);
	return tpm->error;
}
