package harness

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"
)

// SlowDisk delays each sync of the running process, until heal is called or the test
// ends. It attaches strace, and fails if that is missing or may not trace.
func (p *Process) SlowDisk(delay time.Duration) (heal func(), err error) {
	p.tb.Helper()
	const syncs = "msync,fsync,fdatasync"
	strace := exec.CommandContext(p.tb.Context(), "strace", "-f", "-o", os.DevNull, "-e", "trace="+syncs,
		"-e", fmt.Sprintf("inject=%s:delay_enter=%d", syncs, delay.Microseconds()), "-p", fmt.Sprint(p.PID()))
	output, exited := new(Output), make(chan struct{})
	strace.Stderr = output
	if err := strace.Start(); err != nil {
		return nil, fmt.Errorf("cannot slow a disk: %w", err)
	}
	go func() {
		_ = strace.Wait() // its output says what went wrong
		close(exited)
	}()
	heal = sync.OnceFunc(func() {
		_ = strace.Process.Signal(os.Interrupt) // it has ended already if the node has
		<-exited
	})
	p.tb.Cleanup(heal)
	Eventually(p.tb, "strace has attached", func() bool {
		select {
		case <-exited:
			err = fmt.Errorf("cannot slow a disk, most likely because ptrace is refused here: %s", output)
			return true
		default:
			return strings.Contains(output.String(), " attached")
		}
	})
	return heal, err
}
