package warden

import (
	"fmt"
	"os"
	"os/exec"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Weighs says whether Plan.Memory works on this system.
const Weighs = false

// family is an executable and its descendants. They share a job with the warden,
// and the system ends them when the warden exits.
type family struct {
	head   *os.Process
	exited chan string // how the head did
}

func startFamily(command *exec.Cmd) (*family, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	if _, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits))); err != nil {
		return nil, err
	}
	if err := windows.AssignProcessToJobObject(job, windows.CurrentProcess()); err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	f := &family{command.Process, make(chan string, 1)}
	go func() {
		_ = command.Wait() // the state has the code
		f.exited <- fmt.Sprint("it exited with code ", command.ProcessState.ExitCode())
	}()
	return f, nil
}

// terminate has no gentler way here.
func (f *family) terminate() { f.kill() }

func (f *family) kill() { _ = f.head.Kill() } // it may be gone already

// KillOrphans has nothing to do, since the job ends with the warden.
func KillOrphans(int, string) {}

// KillMarked has nothing to do either.
func KillMarked(string) {}

func resident() int64 { return 0 }
