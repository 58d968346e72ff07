package netconf

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

func labPort(name string, speed int) string {
	return fmt.Sprintf(`<ports xmlns=%q><port><name>%s</name><speed>%d</speed></port></ports>`, testenv.Netopeer2Namespace, name, speed)
}

func TestNetopeer2(t *testing.T) {
	t.Parallel()
	device := testenv.StartNetopeer2(t)
	config := SourceConfig{Address: device.Address, Username: device.User, Password: device.Password, HostKey: device.HostKey}
	bells := 0
	ring := func() {
		bells++
		device.Notify(fmt.Sprintf(`<bell xmlns=%q><n>%d</n></bell>`, testenv.Netopeer2Namespace, bells))
	}

	// The stream NETCONF is replayed one module after another, so bells and changes alternate.
	for _, dialect := range []Dialect{DialectAuto, DialectRFC5277} {
		t.Run("replay "+string(dialect), func(t *testing.T) {
			r, p := behindProxy(t, config)
			r.config.Dialect = dialect
			r.start().expectStates("none")
			var want []string
			raise := func() {
				ring()
				device.Edit(labPort("replay", bells))
				want = append(want, fmt.Sprintf(`{"lab:bell":{"n":%d}}`, bells), "change")
			}
			for round := range 2 {
				raise()
				r.await(len(want)/2, "netconf-config-change")
				p.during(func() { raise(); raise() })
				r.expectStates("none" + strings.Repeat(" down filled", round+1))
			}
			raise()
			r.await(len(want)/2, "netconf-config-change")
			var got []string
			for _, record := range r.all("bell", "netconf-config-change") {
				if got = append(got, jsonOf(record)); record.Root.Name != "bell" {
					got[len(got)-1] = "change"
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
			spoken := map[Dialect]string{DialectAuto: "rfc8639", DialectRFC5277: "rfc5277"}[dialect]
			if len(r.log.Lines("dialect="+spoken)) != 3 || len(r.all("replay-completed", "replayComplete")) > 0 || r.engine.Stats().Untyped > 0 {
				t.Errorf("the log is:\n%s", &r.log)
			}
		})
	}

	t.Run("filters and YANG-Push", func(t *testing.T) {
		device.Edit(labPort("eth0", 10))
		r, p := behindProxy(t, config)
		r.config.Subscriptions = []Subscription{
			{Name: "xpath", XPath: fmt.Sprintf("/lab:bell[lab:n = %d]", bells+1)},
			{Name: "subtree", Stream: "lab", Subtree: fmt.Sprintf(`<bell xmlns=%q><n>%d</n></bell>`, testenv.Netopeer2Namespace, bells+3)},
			{Name: "refused", XPath: "/nowhere:ports", Period: time.Second},
			{Name: "periodic", Datastore: "running", XPath: "/lab:ports/lab:port[lab:name='eth0']", Period: 200 * time.Millisecond},
			{Name: "changes", Datastore: "running", Subtree: `<ports xmlns="` + testenv.Netopeer2Namespace + `"/>`, OnChange: true, Dampening: 10 * time.Millisecond},
		}
		r.config.MaxBackoff = 500 * time.Millisecond
		r.start()
		for _, name := range []string{"xpath", "subtree", "periodic", "changes"} {
			r.expectStatesOf(name, "none")
		}
		r.expectStatesOf("refused", "down")
		for range 3 {
			ring()
		}
		r.await(2, "bell")
		r.awaitUpdate("changes", "push-update", `{"name":"eth0","speed":10}`)
		r.awaitUpdate("periodic", "push-update", `{"lab:ports":{"port":[{"name":"eth0","speed":10}]}}`)
		device.Edit(labPort("eth0", 20))
		r.awaitUpdate("changes", "push-change-update", `"target":"/lab:ports/port[name='eth0']/speed"`, "20")
		r.awaitUpdate("periodic", "push-update", `{"name":"eth0","speed":20}`)

		p.during(func() { device.Edit(labPort("eth0", 30)) })
		r.expectStatesOf("changes", "none down unfilled")
		r.awaitUpdate("changes", "push-update", `{"name":"eth0","speed":30}`)
		r.expectStatesOf("xpath", "none down filled")
		r.expectStatesOf("subtree", "none down filled")
		if got := r.all("bell"); len(got) != 2 || len(r.log.Lines("refuses the filter")) > 0 {
			t.Errorf("there are %d bells, want 2; log:\n%s", len(got), &r.log)
		}
	})
}
