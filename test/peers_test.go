package test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

const (
	toastDone    = "toaster:toastDone"
	configChange = "ietf-netconf-notifications:netconf-config-change"
	firstGroup   = "/ietf-netconf-acm:nacm/groups/group[name='g1']"
)

// awaitSubscribers waits until `yangbridge status` lists n subscriptions.
func (g *gateway) awaitSubscribers(n int, client *testenv.Process) {
	g.t.Helper()
	testenv.Eventually(g.t, func() bool {
		status := yangbridge(g.t, "status", "--address", g.address)
		return status.Wait() == 0 && strings.Count(status.Stdout.String(), `"receivers"`) == n
	}, func() string { return "a subscriber:\n" + client.Stderr.String() + g.Stderr.String() })
}

// Nothing here gives the gateway a YANG file of netconfd's: the types come from get-schema.
func TestNetconfdsEventsReachRealCollectors(t *testing.T) {
	devices := map[string]*testenv.Netconfd{"r1": testenv.StartNetconfd(t), "r2": testenv.StartNetconfd(t)}
	g := startGateway(t, "sources:\n"+source("r1", devices["r1"])+source("r2", devices["r2"]))
	connected := yangbridge(t, "subscribe", "--address", g.address, "--after-sequence", "0", "--count", "2",
		"--xpath", "/yangbridge:source-state[state='connected']")
	if code := connected.Wait(); code != 0 {
		t.Fatalf("exit %d: %s", code, connected.Stderr.String())
	}
	raise := func() {
		devices["r1"].Toast(3)
		devices["r2"].Toast(2)
		for _, d := range devices {
			d.ChangeConfig(1)
		}
	}

	t.Run("gRPC", func(t *testing.T) {
		raise()
		got := map[string]int{}
		for s := g.subscribe(fromStart()); len(got) < 4; {
			switch r := s.next(); {
			case r.GetUntyped():
				t.Fatalf("untyped: %v", r)
			case r.GetJson() == `{"toaster:toastDone":{"toastStatus":"cancelled"}}`:
				got[r.GetDevice()+" toast"]++
			case strings.Contains(r.GetJson(), `"edit":[{"target":"`+firstGroup+`","operation":"create"}]`):
				got[r.GetDevice()+" change"]++
			}
		}
		if want := "map[r1 change:1 r1 toast:3 r2 change:1 r2 toast:2]"; fmt.Sprint(got) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	})
	const others = 1 // the gRPC subscriber stays

	t.Run("Telegraf", func(t *testing.T) {
		telegraf := testenv.Start(t, testenv.Program(t, "telegraf"), "--config", writeFile(t, t.TempDir(), "telegraf.conf", fmt.Sprintf(`
[agent]
  flush_interval = "100ms"
  omit_hostname = true
[[inputs.gnmi]]
  addresses = [%q]
  [[inputs.gnmi.subscription]]
    name = "toast"
    path = "/%s"
    subscription_mode = "on_change"
  [[inputs.gnmi.subscription]]
    name = "change"
    path = "/%s"
    subscription_mode = "on_change"
[[outputs.file]]
  files = ["stdout"]
  data_format = "influx"
`, g.address, toastDone, configChange)))
		g.awaitSubscribers(others+1, telegraf)
		raise()
		for device, toasts := range map[string]int{"r1": 3, "r2": 2} {
			tag := ",device=" + device + ","
			change := telegraf.Await(&telegraf.Stdout, 1, "change,", tag, "/ietf-netconf-acm:nacm/groups/group")[0]
			if !sessionID.MatchString(change) {
				t.Errorf("the session-id is not an integer in %s", change)
			}
			times := map[string]bool{} // a database keeps one point for each series and time
			for _, line := range telegraf.Stdout.Lines("toast,", tag, `toastStatus="cancelled"`) {
				times[line[strings.LastIndexByte(line, ' '):]] = true
			}
			if len(times) != toasts {
				t.Errorf("%s has toasts at %d times, want %d:\n%s", device, len(times), toasts, telegraf.Stdout.String())
			}
		}
	})

	t.Run("gnmi_cli", func(t *testing.T) {
		g.awaitSubscribers(others, g.Process)
		cli := testenv.Start(t, testenv.Program(t, "gnmi_cli"), "-address", g.address, "-insecure", "-display_type", "single",
			"-proto", `subscribe: {prefix: {target: "*"} encoding: PROTO subscription: {path: {} mode: ON_CHANGE}}`)
		g.awaitSubscribers(others+1, cli)
		raise()
		for device, toasts := range map[string]int{"r1": 3, "r2": 2} {
			cli.Await(&cli.Stdout, 1, device+"/"+configChange, "source-host, 127.0.0.1")
			cli.Await(&cli.Stdout, toasts, device+"/"+toastDone, "toastStatus, cancelled")
		}
	})

	t.Run("gnmic", func(t *testing.T) {
		program := testenv.OptionalProgram(t, "gnmic")
		g.awaitSubscribers(others, g.Process)
		gnmic := testenv.Start(t, program, "--address", g.address, "--insecure", "--format", "flat", "subscribe", "--path", "/")
		g.awaitSubscribers(others+1, gnmic)
		raise()
		for device, toasts := range map[string]int{"r1": 3, "r2": 2} {
			gnmic.Await(&gnmic.Stdout, 1, configChange+"[device="+device+"]/changed-by/source-host: 127.0.0.1")
			gnmic.Await(&gnmic.Stdout, toasts, toastDone+"[device="+device+"]/toastStatus: cancelled")
		}
	})
}

var sessionID = regexp.MustCompile(`session_id=\d+[iu]\b`)
