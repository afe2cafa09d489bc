// SPDX-License-Identifier: GPL-2.0
/*
 * The store's key comes from the kernel's keyrings, never from the table.
 */
#include <keys/user-type.h>
#include <linux/key-type.h>
#include <linux/string.h>

#include "keyring.h"
#include "message.h"

static struct key *find_key(const char *name, struct vd_error *err)
{
	struct key_type *const types[] = { &key_type_logon, &key_type_user };
	struct key *key;

	for (unsigned int i = 0; i < ARRAY_SIZE(types); i++) {
		size_t length = str_has_prefix(name, types[i]->name);

		if (!length || name[length] != ':' || !name[length + 1])
			continue;
		key = request_key(types[i], name + length + 1, NULL);
		if (IS_ERR(key))
			vd_refuse(err, PTR_ERR(key),
				  "key %s is not in the caller's keyrings; add it first", name);
		return key;
	}
	/* Not echoed: somebody may have put the key itself there. */
	return ERR_PTR(vd_refuse(err, -EINVAL,
				 "key: expected logon:<description> or user:<description>"));
}

int vd_keyring_fetch(const char *name, u8 key[VD_KEY_SIZE], struct vd_error *err)
{
	const struct user_key_payload *payload;
	struct key *found = find_key(name, err);
	int r = 0;

	if (IS_ERR(found))
		return PTR_ERR(found);

	down_read(&found->sem);
	payload = user_key_payload_locked(found);
	if (!payload)
		r = vd_refuse(err, -EKEYREVOKED, "key %s has been revoked; add it again", name);
	else if (payload->datalen != VD_KEY_SIZE)
		r = vd_refuse(err, -EKEYREJECTED, "key %s has %u bytes, not %u", name,
			      payload->datalen, VD_KEY_SIZE);
	else
		memcpy(key, payload->data, VD_KEY_SIZE);
	up_read(&found->sem);
	key_put(found);
	return r;
}
