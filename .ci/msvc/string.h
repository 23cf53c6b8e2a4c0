/* Stands in for Microsoft's header, with what the runtime takes from it. */
#include <stddef.h>
void *memcpy(void *, const void *, size_t);
