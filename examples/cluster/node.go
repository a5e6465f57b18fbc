package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/exec"
	"time"
)

type node struct {
	pid    int
	exited chan struct{}
}

// start runs a node until ctx ends, with its name before each line of its log.
func start(ctx context.Context, name string, args []string, secret string) (*node, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	command := exec.CommandContext(ctx, self, args...)
	command.Env = append(os.Environ(), "TROUPE_CLUSTER_SECRET="+secret)
	command.Stdout, command.SysProcAttr, command.WaitDelay = os.Stdout, apart(), time.Minute
	command.Cancel = func() error { return stop(command.Process) }
	output, err := command.StderrPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, err
	}
	n := &node{command.Process.Pid, make(chan struct{})}
	go func() {
		defer close(n.exited)
		for lines := bufio.NewReader(output); ; {
			line, err := lines.ReadString('\n')
			if err != nil {
				break
			}
			log.Print(name, " | ", line)
		}
		_ = command.Wait() // its state says more
		log.Printf("%s has stopped: %s", name, command.ProcessState)
	}()
	return n, nil
}

// awaitReady also returns when ctx ends.
func awaitReady(ctx context.Context, p plan, nodes []*node) error {
	for waiting := true; waiting && ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		waiting = false
		for i, n := range nodes {
			select {
			case <-n.exited:
				return fmt.Errorf("%s did not start", name(i))
			default:
				waiting = waiting || !ready(ctx, local(p.http+i))
			}
		}
	}
	return nil
}

func ready(ctx context.Context, address string) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/readyz", nil)
	if err != nil {
		return false
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}
