package script

import "syscall"

// limitAddressSpace has an absurd allocation fail at once. Go would otherwise spend seconds
// on its tables for terabytes, with all else stopped, before the kernel refused them. The
// node would then take the container for hung, and never learn whose fault that was.
func limitAddressSpace() {
	const most = 1 << 40
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_AS, &limit) == nil && limit.Cur > most {
		limit.Cur = most
		_ = syscall.Setrlimit(syscall.RLIMIT_AS, &limit) // without it, such a crash is only slower
	}
}
