package test

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

// namespace is a network namespace that lasts for one test.
type namespace struct {
	t        *testing.T
	ip, name string
}

func newNamespace(t *testing.T) namespace {
	n := namespace{t, testenv.Program(t, "ip"), "yangbridge-" + rand.Text()[:8]}
	if out, err := exec.Command(n.ip, "netns", "add", n.name).CombinedOutput(); err != nil {
		testenv.Missing(t, fmt.Sprintf("cannot make a network namespace, which needs root: %v: %s", err, out))
	}
	t.Cleanup(func() { ok(t, exec.Command(n.ip, "netns", "delete", n.name).Run()) })
	n.set("link set lo up")
	return n
}

func (n namespace) try(command string) error {
	if out, err := exec.Command(n.ip, append([]string{"-n", n.name}, strings.Fields(command)...)...).CombinedOutput(); err != nil {
		return fmt.Errorf("ip %s: %w: %s", command, err, out)
	}
	return nil
}

func (n namespace) set(format string, args ...any) {
	n.t.Helper()
	ok(n.t, n.try(fmt.Sprintf(format, args...)))
}

func (n namespace) start(program string, args ...string) *testenv.Process {
	return testenv.Start(n.t, n.ip, append([]string{"netns", "exec", n.name, program}, args...)...)
}

// capturedPacket matches what tcpdump -v prints of a TCP packet: its device, its DS field, its source and its flags.
var capturedPacket = regexp.MustCompile(`(veth\d) +In +IP6? \((?:(?:tos|class) (0x\w+))?.*\)\s+(\S+)\.\d+ > \S+ Flags \[(\S+)\]`)

// Three links join the gateway to the receiver. Its routes prefer the first.
func TestPacketsHaveTheirSubscriptionsOriginAndDSCP(t *testing.T) {
	tcpdump := testenv.Program(t, "tcpdump")
	t.Parallel()
	program, err := binary()
	ok(t, err)
	near, far := newNamespace(t), newNamespace(t)
	far.set("address add 192.0.2.1/32 dev lo")
	vrf := "blue"
	if err := near.try("link add blue up type vrf table 10"); err != nil {
		t.Log("source-vrf is tried with a plain device, since the kernel makes no VRF:", err)
		vrf = "veth2"
	}
	for i := range 3 {
		near.set("link add veth%d type veth peer name veth%[1]d netns %s", i, far.name)
		table := "main"
		if i == 2 && vrf == "blue" {
			near.set("link set veth2 master blue")
			table = "10"
		}
		for host, n := range []namespace{near, far} {
			n.set("address add 10.0.%d.%d/24 dev veth%[1]d", i, host+1)
			n.set("link set veth%d up", i)
		}
		near.set("route add 192.0.2.1 via 10.0.%d.2 dev veth%[1]d metric %[1]d table %s", i, table)
	}
	near.set("address add 10.0.0.7/24 dev veth0")
	near.set("address add 10.0.2.7/24 dev veth2")
	near.set("address add 2001:db8::1/64 dev veth0 nodad")
	near.set("address add 2001:db8::7/64 dev veth0 nodad preferred_lft 0") // so the system would not choose it
	far.set("address add 2001:db8::2/64 dev veth0 nodad")

	const v4, v6 = "192.0.2.1:9400", "[2001:db8::2]:9400"
	config, want := "data-dir: data\nsubscriptions:\n", map[string]bool{}
	for i, c := range []struct{ keys, to, packets string }{
		{"dscp: 0", v4, "veth0 10.0.0.1 0x0"},
		{"dscp: 46, source-address: 10.0.0.7", v4, "veth0 10.0.0.7 0xb8"},
		{"dscp: 10, source-interface: veth1", v4, "veth1 10.0.1.1 0x28"},
		{"dscp: 8, source-address: 10.0.2.7, source-vrf: " + vrf, v4, "veth2 10.0.2.7 0x20"},
		{"dscp: 63, source-address: '2001:db8::7'", v6, "veth0 2001:db8::7 0xfc"},
	} {
		config += fmt.Sprintf("  - {id: %d, transport: grpc, %s, receivers: [{name: a, address: %q, insecure: true}]}\n", i+1, c.keys, c.to)
		want[c.packets] = true
	}
	capture := far.start(tcpdump, "-i", "any", "-nvl", "--immediate-mode", "-s", "200", "tcp dst port 9400")
	capture.Await(&capture.Stderr, 1, "listening on")
	r := far.start(program, "receive", "--listen", ":9400", "--insecure")
	r.Await(&r.Stderr, 1, "listen=")
	dir := t.TempDir()
	g := near.start(program, "serve", "--config", writeFile(t, dir, "config.yaml", config))
	g.Await(&g.Stderr, 1, "msg=listening")
	r.Await(&r.Stdout, len(want), "subscription-started")

	// Each connection has its SYN and its data in the capture, and no packet of another kind.
	testenv.Eventually(t, func() bool {
		seen := map[string]bool{}
		for _, m := range capturedPacket.FindAllStringSubmatch(capture.Stdout.String(), -1) {
			packet := m[1] + " " + m[3] + " " + m[2]
			if !want[packet] {
				t.Fatalf("no subscription asks for %s", m[0])
			}
			if m[4] == "S" || m[4] == "P." {
				seen[packet+m[4]] = true
			}
		}
		return len(seen) == 2*len(want)
	}, func() string { return "all connections in " + capture.Stdout.String() })
}
