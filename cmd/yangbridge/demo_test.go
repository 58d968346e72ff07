package main

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

var cliDemoEvent = regexp.MustCompile(`(?m)^[0-9:.]+Z  r1  /demo-router:\S+  \S+=.*$`)

// cliPeer starts an outside program, and waits for a line of its stdout that holds all the parts.
func cliPeer(t *testing.T, program string, args []string, parts ...string) {
	t.Helper()
	p := testenv.Start(t, program, args...)
	p.Await(&p.Stdout, 1, parts...)
}

func TestDemoEndsByItself(t *testing.T) {
	t.Parallel()
	p := cli(t, "demo", "--listen", "127.0.0.1:0", "--interval", "1ms", "--count", "20").exits(0)
	if got := len(cliDemoEvent.FindAllString(p.stdout.String(), -1)); got != 20 || p.stderr.String() != "" {
		t.Errorf("%d events, want 20 and no warning:\n%s%s", got, p.stdout, p.stderr)
	}
	p.stdout.await(t, `/demo-router:interfaces/interface\[name=\S+\]/link-(up|down)  `) // the module came from the router
	cli(t, "demo", "--listen", "127.0.0.1:0", "--duration", "50ms").exits(0)
	cli(t, "demo", "--listen", cliListen(t).Addr().String()).exits(1, "127.0.0.1:")
}

func TestDemoSetUpsWork(t *testing.T) {
	t.Parallel()
	demo := cli(t, "demo", "--listen", "127.0.0.1:0", "--interval", "50ms")
	demo.stdout.await(t, cliDemoEvent.String())

	t.Run("subscribe", func(t *testing.T) {
		args := cliWords(demo.stdout.await(t, `yangbridge (subscribe --address .*)`)[1])
		cli(t, args...).stdout.await(t, `"device":"r1".*"demo-router:`)
	})
	t.Run("metrics", func(t *testing.T) {
		response, err := http.Get(demo.stdout.await(t, `curl (\S+)`)[1])
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = response.Body.Close() }()
		if body, err := io.ReadAll(response.Body); err != nil || !strings.Contains(string(body), "yangbridge_") {
			t.Errorf("%v: %.200s", err, body)
		}
	})
	t.Run("gnmic", func(t *testing.T) {
		args := cliWords(demo.stdout.await(t, `\n  gnmic (.*)`)[1])
		cliPeer(t, testenv.OptionalProgram(t, "gnmic"), args, "/demo-router:", "[device=r1]")
	})
	t.Run("telegraf", func(t *testing.T) {
		file := cliFile(t, "telegraf.conf", demo.stdout.await(t, `(?s)telegraf.conf\n(.*?)\n\n`)[1])
		cliPeer(t, testenv.Program(t, "telegraf"), []string{"--config", file}, "events,", "device=r1", "demo-router:", "sequence=")
	})
	demo.interrupt()
	demo.exits(0)
}

func TestTheProgramItself(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "yangbridge.exe")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags", "-s -X main.version=v9.8.7", "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	cliPeer(t, program, []string{"version"}, "yangbridge v9.8.7 ")

	ends := map[string]func(*exec.Cmd, io.Closer) error{
		"closed pipe": func(_ *exec.Cmd, stdout io.Closer) error { return stdout.Close() },
	}
	if runtime.GOOS != "windows" { // where a process cannot send it
		ends["interrupt"] = func(cmd *exec.Cmd, _ io.Closer) error { return cmd.Process.Signal(os.Interrupt) }
	}
	for name, end := range ends {
		dir, stderr := t.TempDir(), new(cliOutput)
		cmd := exec.CommandContext(t.Context(), program, "demo", "--listen", "127.0.0.1:0", "--interval", "10ms")
		cmd.Dir, cmd.Stderr = dir, stderr
		cmd.Env = []string{"TMPDIR=" + dir, "TMP=" + dir} // no home, and no PATH
		stdout, err := cmd.StdoutPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		for lines := bufio.NewScanner(stdout); !cliDemoEvent.MatchString(lines.Text()); {
			if !lines.Scan() {
				t.Fatalf("the demo printed no event: %v: %s", cmd.Wait(), stderr)
			}
		}
		if err := end(cmd, stdout); err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, stdout)
		if err := cmd.Wait(); err != nil || stderr.String() != "" {
			t.Errorf("%s: %v: %s", name, err, stderr)
		}
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("%s: the demo left %v behind (%v)", name, left, err)
		}
	}
}
