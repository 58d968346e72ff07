package test

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

// reader follows a page of the manual from top to bottom, in a home folder that has only SSH files and
// the examples. Its device is netconfd, and its gateway has ports that the system assigns.
type reader struct {
	t      *testing.T
	home   string
	device *testenv.Netconfd
	// steps are the page's commands and its yaml and toml blocks, as far as they are still to do.
	steps   []string
	exports string
	gateway *testenv.Process
	port    string
}

var (
	fencedBlock  = regexp.MustCompile("(?ms)^```(sh|yaml|toml)\n(.*?)^```")
	shellComment = regexp.MustCompile(` +#.*`)
)

func follow(t *testing.T, page string) *reader {
	r := &reader{t: t, home: t.TempDir(), device: testenv.StartNetconfd(t)}
	for _, m := range fencedBlock.FindAllStringSubmatch(r.read(testenv.Root(t), page), -1) {
		if m[1] != "sh" {
			r.steps = append(r.steps, m[2])
			continue
		}
		for line := range strings.Lines(strings.ReplaceAll(m[2], "\\\n", "")) {
			r.steps = append(r.steps, strings.TrimSpace(shellComment.ReplaceAllString(line, "")))
		}
	}
	for _, folder := range []string{".ssh", "bin", "examples"} {
		ok(t, os.Mkdir(filepath.Join(r.home, folder), 0o700))
	}
	writeFile(t, r.home, ".ssh/id_ed25519", r.read(r.device.KeyFile))
	writeFile(t, r.home, ".ssh/known_hosts", r.read(r.device.KnownHosts))
	program, err := binary()
	ok(t, err)
	ok(t, os.Symlink(program, filepath.Join(r.home, "bin", "yangbridge")))
	t.Cleanup(func() {
		if len(r.steps) > 0 && !t.Failed() && !t.Skipped() {
			t.Errorf("%s has steps that were not followed: %q", page, r.steps)
		}
	})
	return r
}

func (r *reader) read(path ...string) string {
	r.t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	ok(r.t, err)
	return string(text)
}

// next returns the next step, which must hold the given text.
func (r *reader) next(text string) string {
	r.t.Helper()
	if len(r.steps) == 0 || !strings.Contains(r.steps[0], text) {
		r.t.Fatalf("the page does not go on with %q, but with %q", text, r.steps)
	}
	step := r.steps[0]
	r.steps = r.steps[1:]
	return step
}

// local puts the test's own hosts and ports in place of the page's.
func (r *reader) local(text string) string {
	return strings.NewReplacer(
		"go run ./cmd/yangbridge", "yangbridge",
		"ops@r1.example", r.device.User+"@"+r.device.Address,
		"gateway.example", "localhost",
		"0.0.0.0:9339", "127.0.0.1:0",
		":9339", ":"+r.port,
	).Replace(text)
}

func (r *reader) start(command string) *testenv.Process {
	r.t.Helper()
	script := `cd "$1"; export HOME="$1" PATH="$1/bin:$PATH"; ` + r.exports + "\nexec " + r.local(command)
	return testenv.Start(r.t, testenv.Program(r.t, "sh"), "-c", script, "sh", r.home)
}

// run runs a command to its end, and looks for texts in its output.
func (r *reader) run(command string, want ...string) {
	r.t.Helper()
	p := r.start(command)
	if code := p.Wait(); code != 0 {
		r.t.Fatalf("%s: exit %d: %s", command, code, p.Stderr.String())
	}
	for _, text := range want {
		p.Await(&p.Stdout, 1, text)
	}
}

// serve starts the gateway, in place of the one before.
func (r *reader) serve(command string) {
	r.t.Helper()
	if r.gateway != nil {
		r.gateway.Signal(syscall.SIGINT)
		if code := r.gateway.Wait(); code != 0 {
			r.t.Fatalf("the gateway's exit code is %d: %s", code, r.gateway.Stderr.String())
		}
	}
	r.gateway = r.start(command + " --listen 127.0.0.1:0 --http-listen 127.0.0.1:0")
	address := listening.FindStringSubmatch(r.gateway.Await(&r.gateway.Stderr, 1, "msg=listening")[0])[1]
	var err error
	_, r.port, err = net.SplitHostPort(address)
	ok(r.t, err)
	for _, name := range []string{"examples/telegraf.conf", "examples/gnmic.yaml"} {
		writeFile(r.t, r.home, name, r.local(r.read(testenv.Root(r.t), name)))
	}
}

// collect runs a collector until it has printed an event of the device.
func (r *reader) collect(command string) {
	r.t.Helper()
	testenv.Program(r.t, strings.Fields(command)[0])
	p := r.start(command)
	defer p.Kill()
	testenv.Eventually(r.t, func() bool {
		r.device.Toast(1) // nothing shows when the collector has subscribed
		return len(p.Stdout.Lines("toastStatus")) > 0
	}, func() string {
		return "an event from " + command + ":\n" + p.Stderr.String() + r.gateway.Stderr.String()
	})
}

// gnmic is collect for the one collector that may be missing.
func (r *reader) gnmic() {
	r.t.Helper()
	command := r.next("gnmic ")
	r.t.Run("gnmic", func(t *testing.T) {
		testenv.OptionalProgram(t, "gnmic")
		inner := *r
		inner.t = t
		inner.collect(command)
	})
}

func TestTheREADMEWorksAsWritten(t *testing.T) {
	t.Parallel()
	r := follow(t, "README.md")
	r.run(r.next("./cmd/yangbridge demo")+" --listen 127.0.0.1:0 --interval 10ms --count 3", "demo-router:")
	if tests := r.next("go test"); !strings.Contains(r.read(testenv.Root(t), ".ci/run"), " "+tests+" ") {
		t.Errorf(".ci/run does not run %q", tests)
	}
	r.next("go install ./cmd/yangbridge") // follow has built it
	r.run(r.next("yangbridge probe"), toastDone)
	r.serve(r.next("yangbridge serve"))
	r.collect(r.next("telegraf"))
}

func TestGettingStartedWorksAsWritten(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "openssl")
	r := follow(t, "docs/getting-started.md")
	const address = " --address 127.0.0.1:9339"
	r.next("go install ./cmd/yangbridge") // follow has built it
	r.run(r.next("yangbridge demo")+" --listen 127.0.0.1:0 --interval 10ms", "demo-router:")
	r.run(r.next("yangbridge probe"), toastDone)

	r.run(r.next("> yangbridge.yaml"))
	sources := r.read(r.home, "yangbridge.yaml")
	r.run(r.next("yangbridge check"))
	r.serve(r.next("yangbridge serve"))
	r.run(r.next("yangbridge status")+address, "NETCONF")
	r.run(r.next("yangbridge subscribe")+address+" --count 1", `"state":"connected"`)
	r.collect(r.next("telegraf"))
	r.gnmic()

	writeFile(t, r.home, "yangbridge.yaml", sources+r.next("resume: true"))
	const input = "[[inputs.gnmi]]\n"
	telegraf := strings.Replace(r.read(testenv.Root(t), "examples/telegraf.conf"), input, input+r.next("username ="), 1)
	r.exports = r.next("export ")
	r.serve(r.next("yangbridge serve"))
	writeFile(t, r.home, "telegraf.conf", r.local(telegraf))
	r.collect(r.next("telegraf"))
	r.gnmic()
	r.device.ChangeConfig(1) // while the collectors are away

	r.run(r.next("openssl req"))
	writeFile(t, r.home, "yangbridge.yaml", sources+r.local(r.next("tls:")))
	telegraf = strings.Replace(telegraf, `  addresses = ["127.0.0.1:9339"]`, r.next("tls_ca ="), 1)
	r.serve(r.next("yangbridge serve"))
	writeFile(t, r.home, "telegraf.conf", r.local(telegraf))
	r.run(r.next("yangbridge status"), "NETCONF")
	resumed := r.start(r.next("telegraf"))
	resumed.Await(&resumed.Stdout, 1, "netconf-config-change", firstGroup)
	r.gnmic()
}
