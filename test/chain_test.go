package test

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/yangbridge/yangbridge/internal/testenv"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// cable joins two gateways. It keeps its address through their restarts, and can be cut.
type cable struct {
	net.Listener
	mu     sync.Mutex
	target string
	conns  []net.Conn
}

func newCable(t *testing.T, target string) *cable {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	c := &cable{Listener: socket, target: target}
	t.Cleanup(func() { _ = c.Close(); c.plug("") })
	go func() {
		for near, err := c.Accept(); err == nil; near, err = c.Accept() {
			c.join(near)
		}
	}()
	return c
}

func (c *cable) join(near net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	far, err := net.Dial("tcp", c.target)
	if err != nil {
		_ = near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	for to, from := range map[net.Conn]net.Conn{near: far, far: near} {
		go func() { _, _ = io.Copy(to, from); _ = to.Close() }()
	}
}

// plug drops the connections, and leads new ones to an address, or for "" nowhere.
func (c *cable) plug(target string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		_ = conn.Close()
	}
	c.target, c.conns = target, nil
}

var dialledBindings = []string{"netconf", "restconf-xml", "restconf-json"}

func (g *bridge) listener(binding string) string {
	if binding == "netconf" {
		return g.netconf
	}
	return g.restconf
}

// asSource returns an entry of sources that dials the gateway at an address, with further keys.
func (g *bridge) asSource(name, binding string, address fmt.Stringer, keys string) string {
	reach := fmt.Sprintf("netconf: {address: %q, host-key: %q", address, g.hostKey())
	if encoding, found := strings.CutPrefix(binding, "restconf-"); found {
		reach = fmt.Sprintf(`restconf: {url: "http://%s", encoding: %s`, address, encoding)
	}
	return fmt.Sprintf("\n  - {name: %s, %s, username: ann, password: ann, max-backoff: 100ms, %s}}", name, reach, keys)
}

func (g *bridge) awaitSubscriptions(n int) { g.Await(&g.Stderr, n, "subscribed to the device") }

// until returns the gateway's log from its start to the first record that holds a text.
func (g *bridge) until(text string) (records []*pb.Record) {
	g.t.Helper()
	ctx := withLogin(patient(g.t), "root", "root")
	stream, err := pb.NewSubscribedNotificationsClient(g.conn).EstablishSubscription(ctx, &pb.EstablishSubscriptionRequest{Terms: fromStart()})
	for err == nil {
		var response *pb.EstablishSubscriptionResponse
		response, err = stream.Recv()
		for _, r := range response.GetNotifications().GetRecords() {
			if records = append(records, r); strings.Contains(r.GetJson(), text) {
				return records
			}
		}
	}
	g.t.Fatalf("waiting for %s after %v: %v\n%s", text, records[max(0, len(records)-5):], err, g.Stderr.String())
	return nil
}

// awaitSpeeds waits until gNMI gives these speeds for a device's ports, typed and under their keys.
func (g *bridge) awaitSpeeds(device, want string) {
	g.t.Helper()
	var got []string
	testenv.Eventually(g.t, func() bool {
		response, err := gnmipb.NewGNMIClient(g.conn).Get(g.ctx, &gnmipb.GetRequest{
			Prefix: &gnmipb.Path{Target: device}, Encoding: gnmipb.Encoding_PROTO,
			Path: []*gnmipb.Path{{Elem: []*gnmipb.PathElem{{Name: "ports"}, {Name: "port"}, {Name: "speed"}}}},
		})
		if got = nil; err != nil {
			got = []string{err.Error()}
		}
		for _, n := range response.GetNotification() {
			for _, u := range n.GetUpdate() {
				path := slices.Concat(n.GetPrefix().GetElem(), u.GetPath().GetElem())
				got = append(got, fmt.Sprint(path[1].GetKey()["name"], "=", u.GetVal().GetUintVal()))
			}
		}
		slices.Sort(got)
		return strings.Join(got, " ") == want
	}, func() string { return fmt.Sprintf("%s in place of %s:\n%s", want, got, g.Stderr.String()) })
}

// chainTick has times that repeat and go back by hours, in which no search could find its place.
func chainTick(n int) (device, event string, at time.Time) {
	at = time.Date(2026, 1, 5, 23-n*7%24, 0, 0, 0, time.UTC)
	text := awkwardTexts[n%len(awkwardTexts)]
	return []string{"r1", "192.0.2.1"}[n/10%2], dated(at, fmt.Sprintf(`{"lab:tick":{"n":%d,"text":%s}}`, n, quoteJSON(text))), at
}

var sourceAddress = regexp.MustCompile(`tcp=(\S+)`)

func TestOneGatewayIsAnothersSource(t *testing.T) {
	t.Parallel()
	for _, binding := range append([]string{"https"}, dialledBindings...) {
		t.Run(binding, func(t *testing.T) {
			t.Parallel()
			var edge, central *bridge
			link := newCable(t, "")
			replug := func() { link.plug(edge.listener(binding)) }
			if binding == "https" { // which has no way to fetch modules
				edge = startBridge(t, labModule, fmt.Sprintf("subscriptions: [{id: 1, transport: https, receivers: [{name: a, address: %q}]}]", link.Addr()))
				central = startBridge(t, labModule, `sources: [{name: edge, https-notif: {listen: "127.0.0.1:0", trust-device-names: true}}]`)
				replug = func() {
					link.plug(sourceAddress.FindStringSubmatch(central.Await(&central.Stderr, 1, "awaits its devices")[0])[1])
				}
				replug()
			} else {
				edge = startBridge(t, labModule, scenarioUsers)
				edge.store(t, "", "r1", labTick(999)) // it is from before the first contact
				replug()
				central = startBridge(t, "", "sources:"+edge.asSource("edge", binding, link.Addr(), "trust-device-names: true"))
				central.awaitSubscriptions(1)
			}

			sent := 0
			send := func() {
				for range 4 {
					var events []string
					device, _, _ := chainTick(sent)
					for range 10 {
						_, event, _ := chainTick(sent)
						events, sent = append(events, event), sent+1
					}
					edge.store(t, "", device, events...)
				}
			}
			arrived := func() []*pb.Record { return central.until(fmt.Sprintf(`"n":%d,`, sent-1)) }
			edge.store(t, "", "r1", portsUpdate(twoPorts))
			send()
			central.awaitSpeeds("r1", "a=1 b=2")

			link.plug("")
			edge.store(t, "", "r1", speedPatch("a", 3))
			send()
			replug()
			arrived()

			send()
			central.Kill()
			send()
			central.start()
			replug()
			arrived()

			for _, stop := range []os.Signal{os.Kill, os.Interrupt} {
				send()
				edge.Signal(stop)
				edge.Wait()
				link.plug("")
				edge.start()
				send()
				replug()
				arrived()
			}
			edge.store(t, "", "r1", speedPatch("b", 4))
			send()
			central.awaitSpeeds("r1", "a=3 b=4")

			for _, r := range arrived() {
				text := r.GetJson()
				lost := strings.Contains(text, `"loss"`) || strings.Contains(text, "unfilled") && binding != "https"
				if lost || strings.Contains(text, "yangbridge:sequence") || strings.Contains(text, "yangbridge:device") {
					t.Errorf("the log has %v", r)
				}
			}
			expectChainTicks(t, central, sent)
		})
	}
}

// expectChainTicks replays a gateway's ticks over gNMI.
func expectChainTicks(t *testing.T, g *bridge, count int) {
	t.Helper()
	stream, err := gnmipb.NewGNMIClient(g.conn).Subscribe(patient(t))
	ok(t, err)
	history := &gnmi_ext.History{Request: &gnmi_ext.History_Range{Range: &gnmi_ext.TimeRange{Start: 1, End: math.MaxInt64}}}
	ok(t, stream.Send(&gnmipb.SubscribeRequest{
		Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_History{History: history}}},
		Request: &gnmipb.SubscribeRequest_Subscribe{Subscribe: &gnmipb.SubscriptionList{
			Prefix: &gnmipb.Path{Target: "*"}, Encoding: gnmipb.Encoding_PROTO,
			Subscription: []*gnmipb.Subscription{{Path: &gnmipb.Path{Elem: []*gnmipb.PathElem{{Name: "lab:tick"}}}}},
		}},
	}))
	for n := 0; n < count; {
		response, err := stream.Recv()
		ok(t, err)
		event, leaves := response.GetUpdate(), map[string]*gnmipb.TypedValue{}
		if event == nil {
			continue
		}
		for _, u := range event.GetUpdate() {
			leaves[u.GetPath().GetElem()[0].GetName()] = u.GetVal()
		}
		device, _, at := chainTick(n)
		_, typed := leaves["n"].GetValue().(*gnmipb.TypedValue_UintVal)
		if !typed || leaves["n"].GetUintVal() != uint64(n) || leaves["text"].GetStringVal() != awkwardTexts[n%len(awkwardTexts)] ||
			event.GetPrefix().GetTarget() != device || event.GetTimestamp()/1e9 != at.Unix() {
			t.Fatalf("got %v, want the tick %d", event, n)
		}
		n++
	}
}

// The middle gateway has two revisions of one module from its devices, and learns the second late.
func TestEachRelayedDeviceKeepsItsOwnModules(t *testing.T) {
	t.Parallel()
	newer := strings.NewReplacer("2026-01-01", "2026-02-02", "uint32", "string").Replace(labModule)
	one, two := startBridge(t, labModule, ""), startBridge(t, newer, "")
	late := newCable(t, "")
	middle := startBridge(t, "", "sources:"+one.asSource("one", "netconf", newCable(t, one.netconf).Addr(), "")+
		two.asSource("two", "restconf-json", late.Addr(), ""))
	middle.awaitSubscriptions(1)
	var centrals []*bridge
	for _, binding := range dialledBindings {
		central := startBridge(t, "", "sources:"+middle.asSource("middle", binding, newCable(t, middle.listener(binding)).Addr(), "trust-device-names: true"))
		central.awaitSubscriptions(1)
		centrals = append(centrals, central)
	}
	// The middle gateway does not trust names, so its devices are called one and two.
	one.store(t, "", "two", labTick(1))
	for _, central := range centrals {
		central.until("lab:tick")
	}
	late.plug(two.restconf)
	middle.awaitSubscriptions(2)
	two.store(t, "", "one", `{"lab:tick":{"n":"2"}}`)
	middle.until(`"n":"2"`)
	one.store(t, "", "two", labTick(3))
	for i, central := range centrals {
		var got []string
		for _, r := range central.until(`"n":3`) {
			if strings.Contains(r.GetJson(), "lab:tick") || r.GetUntyped() {
				got = append(got, fmt.Sprint(r.GetDevice(), " ", r.GetJson(), " ", r.GetUntyped()))
			}
		}
		if want := []string{"one " + labTick(1) + " false", `two {"lab:tick":{"n":"2"}} false`, "one " + labTick(3) + " false"}; !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", dialledBindings[i], got, want)
		}
		if warnings := central.Stderr.Lines("level=WARN"); warnings != nil {
			t.Errorf("%s: the log has %q", dialledBindings[i], warnings)
		}
	}
}

func TestAGatewaySubscribesToAnothersDatastore(t *testing.T) {
	t.Parallel()
	for _, binding := range dialledBindings {
		t.Run(binding, func(t *testing.T) {
			t.Parallel()
			edge := startBridge(t, labModule, scenarioUsers)
			edge.store(t, "", "r1", portsUpdate(twoPorts))
			edge.store(t, "", "r2", portsUpdate(`{"name":"c","speed":7},{"name":"d","speed":8}`))
			link := newCable(t, edge.listener(binding))
			central := startBridge(t, "", "sources:"+edge.asSource("edge", binding, link.Addr(), `trust-device-names: true, subscriptions: [
      {name: changes, device: r1, on-change: true}, {name: samples, device: r2, period: 200ms, xpath: "/lab:ports/port[name='c']"}]`))
			central.awaitSpeeds("r1", "a=1 b=2")
			central.awaitSpeeds("r2", "c=7")
			edge.store(t, "", "r1", speedPatch("a", 3))
			central.awaitSpeeds("r1", "a=3 b=2")
			link.plug("")
			edge.store(t, "", "r1", portsUpdate(`{"name":"b","speed":4}`))
			edge.store(t, "", "r2", speedPatch("c", 9))
			link.plug(edge.listener(binding))
			central.awaitSpeeds("r1", "b=4")
			central.awaitSpeeds("r2", "c=9")
		})
	}
}

func TestAGatewayReportsWhatAnotherCannotGiveIt(t *testing.T) {
	t.Parallel()
	for _, binding := range []string{"netconf", "restconf-json"} {
		t.Run(binding, func(t *testing.T) {
			t.Parallel()
			edge := startBridge(t, labModule, "limits: {max-lag: 50}")
			link := newCable(t, edge.listener(binding))
			central := startBridge(t, "", "sources:"+edge.asSource("edge", binding, link.Addr(),
				`trust-device-names: true, subscriptions: [{xpath: "/lab:tick[not(item[../item[../item[../item = 0]]])]"}]`))
			central.awaitSubscriptions(1)
			edge.store(t, "", "r1", `{"lab:tick":{"item":[`+strings.Trim(strings.Repeat("1,", 300), ",")+`]}}`, labTick(1))
			central.until(labTick(1))
			edge.store(t, "", "r1", append(slices.Repeat([]string{labTick(2)}, 200), labTick(3))...) // a lag, which loses nothing
			central.until(labTick(3))

			link.plug("")
			edge.Kill()
			stored, err := filepath.Glob(filepath.Join(edge.dir, "data", "*"))
			ok(t, err)
			for _, path := range stored {
				if !strings.HasPrefix(filepath.Base(path), "netconf_host_key") {
					ok(t, os.RemoveAll(path))
				}
			}
			edge.start()
			edge.store(t, "", "r1", labTick(4))
			link.plug(edge.listener(binding))
			var got []string
			for _, r := range central.until(labTick(4)) {
				top, err := parseTree(r.GetJson())
				if ok(t, err); top.child("state") != "disconnected" {
					got = append(got, r.GetDevice()+" "+cmp.Or(top.child("n"), top.child("reason"), top.child("gap")))
				}
			}
			const passed, anew = " the other gateway has passed over its records 1 to 1", " the other gateway has begun a new log"
			want := slices.Concat([]string{"edge none", "edge" + passed, "r1" + passed, "r1 1", "edge filled"},
				slices.Repeat([]string{"r1 2"}, 200), []string{"r1 3", "edge" + anew, "r1" + anew, "r1 4"})
			if !slices.Equal(got, want) {
				t.Errorf("got %d records, %q; want %d, %q", len(got), slices.Compact(got), len(want), slices.Compact(want))
			}
		})
	}
}

// netconfd's notifications import modules that a gateway implements too, and so lists apart from the device's.
func TestARealDevicesEventsStayTypedThroughTwoGateways(t *testing.T) {
	device := testenv.StartNetconfd(t)
	t.Parallel()
	edge := startBridge(t, labModule, "sources:\n"+source("r1", device))
	edge.awaitSubscriptions(1)
	links, centrals := map[string]*cable{}, map[string]*bridge{}
	for _, binding := range []string{"netconf", "restconf-json"} {
		links[binding] = newCable(t, edge.listener(binding))
		centrals[binding] = startBridge(t, "", "sources:"+edge.asSource("edge", binding, links[binding].Addr(), "trust-device-names: true"))
		centrals[binding].awaitSubscriptions(1)
	}
	first := edge.store(t, "", "marker", labTick(1))
	edge.Kill() // so that the device has a session's end and a start to tell of
	edge.start()
	edge.awaitSubscriptions(1)
	edge.until(`"gap":"filled"`)
	edge.store(t, "", "marker", labTick(2))
	events := func(records []*pb.Record) (texts []string) {
		for _, r := range records {
			if r.GetDevice() == "r1" {
				texts = append(texts, fmt.Sprint(r.GetJson(), " ", r.GetUntyped()))
			}
		}
		return texts
	}
	want := events(edge.until(labTick(2))[first:])
	if !slices.ContainsFunc(want, func(text string) bool {
		return !strings.Contains(text, "source-state") && strings.HasSuffix(text, "false")
	}) {
		t.Fatalf("the device has raised no typed event: %q", want)
	}
	for binding, central := range centrals {
		links[binding].plug(edge.listener(binding))
		records := central.until(labTick(2))
		start := slices.IndexFunc(records, func(r *pb.Record) bool { return r.GetJson() == labTick(1) })
		if got := events(records[start:]); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q\n%s", binding, got, want, central.Stderr.String())
		}
	}
}
