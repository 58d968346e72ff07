package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"time"
)

const pollPause = 20 * time.Millisecond

// children are runs of this program, each with a log file in dir.
type children struct {
	dir string
	all []*child
}

type child struct {
	pid int
	// addresses are what it has said that it listens on.
	addresses []string

	process *os.Process
	exited  chan struct{}
}

// start returns once the child's log matches listening, whose groups are addresses.
func (f *children) start(ctx context.Context, name string, listening *regexp.Regexp, args ...string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	log, err := os.Create(filepath.Join(f.dir, name+".log"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }() // the child has its own copy
	cmd := exec.Command(self, args...)
	cmd.Stderr = log
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	c := &child{pid: cmd.Process.Pid, process: cmd.Process, exited: make(chan struct{})}
	f.all = append(f.all, c)
	go func() {
		_ = cmd.Wait() // it is there to be killed
		close(c.exited)
	}()
	for ; ctx.Err() == nil; time.Sleep(pollPause) {
		running := c.isRunning()
		text, err := os.ReadFile(log.Name())
		if err != nil {
			return nil, err
		}
		if m := listening.FindStringSubmatch(string(text)); m != nil {
			c.addresses = m[1:]
			return c, nil
		} else if !running && ctx.Err() == nil {
			return nil, fmt.Errorf("%s has ended:\n%s", name, text)
		}
	}
	return nil, ctx.Err()
}

func (c *child) isRunning() bool {
	select {
	case <-c.exited:
		return false
	default:
		return true
	}
}

// kill ends them all at once, since their files are about to be removed.
func (f *children) kill() {
	for _, c := range f.all {
		_ = c.process.Kill() // it may have ended
		<-c.exited
	}
}
