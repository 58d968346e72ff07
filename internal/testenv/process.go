package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience is how long a test waits for something that should happen at once. It only turns a hang
// into a message.
const patience = time.Minute

// Eventually waits until done returns true. what describes the wait when it fails.
func Eventually(t testing.TB, done func() bool, what func() string) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what())
		}
	}
}

// Process is a program that runs until it ends, is stopped, or the test ends.
type Process struct {
	Stdout, Stderr Output

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
}

// Output collects what a program writes.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Lines returns the complete lines that hold all the parts.
func (o *Output) Lines(parts ...string) (lines []string) {
	for line := range strings.Lines(o.String()) {
		line, complete := strings.CutSuffix(line, "\n")
		if complete && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			lines = append(lines, line)
		}
	}
	return lines
}

// Start starts a program, with an empty home directory and no SSH agent.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.Stdout, &p.Stderr
	p.cmd.Env = append(os.Environ(), "HOME="+t.TempDir(), "SSH_AUTH_SOCK=")
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // Wait gives the exit code
		close(p.exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal.
func (p *Process) Signal(s os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); err != nil {
		p.t.Fatal(err)
	}
}

// Kill ends the program as kill -9 does, and waits for that.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.exited
}

func (p *Process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the program to end, and returns its exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	Eventually(p.t, p.hasExited, func() string { return "the end of " + p.describe() })
	return p.cmd.ProcessState.ExitCode()
}

// Await waits until n lines of out, which is Stdout or Stderr, hold all the parts, and returns those.
func (p *Process) Await(out *Output, n int, parts ...string) (lines []string) {
	p.t.Helper()
	what := func() string { return strings.Join(parts, " and ") + " from " + p.describe() }
	Eventually(p.t, func() bool {
		exited := p.hasExited()
		lines = out.Lines(parts...)
		return len(lines) >= n || exited
	}, what)
	if len(lines) < n {
		p.t.Fatal("the program ended before " + what())
	}
	return lines
}

func (p *Process) describe() string {
	tail := func(o *Output) string {
		text := o.String()
		return text[max(0, len(text)-4000):]
	}
	return p.cmd.String() + "\nstdout:\n" + tail(&p.Stdout) + "\nstderr:\n" + tail(&p.Stderr)
}
