package warden

import (
	"bytes"
	"os"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Weighs says whether Plan.Memory works on this system.
const Weighs = true

// adopt makes orphans the warden's children, so that not even a daemon that has
// left its session gets away. It also has the head die with the warden.
func adopt(attributes *syscall.SysProcAttr) error {
	runtime.LockOSThread() // the signal comes when the thread that forked ends
	attributes.Pdeathsig = syscall.SIGKILL
	return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
}

// eachProcess visits one file of each process. That of one that has just ended is empty.
func eachProcess(file string, visit func(pid int, data []byte)) {
	entries, _ := os.ReadDir("/proc") // without it, only the group is known
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			data, _ := os.ReadFile("/proc/" + entry.Name() + "/" + file)
			visit(pid, data)
		}
	}
}

func marked(setting string) (pids []int) {
	eachProcess("environ", func(pid int, environment []byte) {
		if bytes.Contains(environment, []byte(setting)) {
			pids = append(pids, pid)
		}
	})
	return pids
}

func descendants() []relative {
	// The fields of /proc/PID/stat, counted from the one after the name.
	const parentField, residentField = 1, 21
	children := make(map[int][]relative)
	eachProcess("stat", func(pid int, stat []byte) {
		if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > residentField {
			parent, _ := strconv.Atoi(fields[parentField])
			pages, _ := strconv.ParseInt(fields[residentField], 10, 64)
			children[parent] = append(children[parent], relative{pid, pages * int64(os.Getpagesize())})
		}
	})
	all := children[os.Getpid()]
	for i := 0; i < len(all); i++ {
		all = append(all, children[all[i].pid]...)
		delete(children, all[i].pid)
	}
	return all
}
