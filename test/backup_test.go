package test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	engine "github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/testenv/history"
	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Each gateway/testdata/whole-N.zip is a data directory with one of everything, and whole-N.backup its
// archive. A release that stores more adds a pair; none is ever replaced.
var newFixture = flag.String("new-fixture", "", "write a store and its archive to this name with .zip and .backup")

const (
	keptConfig = resumedUsers + `gnmi: {resume: {rewind: 200ms, expiry: 36500d}}
streams:
  - {name: NETCONF, retention: {age: 36500d}}
  - {name: push, exclude-from-netconf: true, retention: {age: 1s}}
`
	keptReceiver = "subscriptions: [{id: 1, transport: grpc, receivers: [{name: a, address: %q}]}]\n"
	keptModule   = `module kept { namespace "urn:kept"; prefix k; revision 2026-01-01; container box { leaf color { type string; } } }`
	keptUpdate   = `{"ietf-notification:notification":{"eventTime":"2026-01-05T10:00:00Z",
		"ietf-yang-push:push-update":{"id":1,"datastore-contents":{"kept:box":{"color":"ochre"}}}}}`
)

var (
	keptFilter = snmodel.FilterSpec{XPath: "/load:tick[n > 4]"}
	// keptSubscription is never dialled, since its stream does not exist.
	keptSubscription = engine.Configured{
		ID: 2, Terms: snmodel.Terms{Stream: "absent", FilterName: "late", Transport: snmodel.TransportGRPC, Purpose: "kept"},
		Receivers: []engine.Receiver{{Name: "b", Endpoint: engine.Endpoint{Address: "receiver.invalid:9400", TLS: true}}},
	}
)

// idleTransport takes any receiver, and dials none.
type idleTransport struct{}

func (idleTransport) Encodings() []snmodel.Encoding           { return []snmodel.Encoding{snmodel.EncodeJSON} }
func (idleTransport) Form(uint32, *snmodel.Terms) engine.Form { return nil }
func (idleTransport) Check(engine.Route) error                { return nil }
func (idleTransport) Serve(context.Context, engine.Route, func(string) (*engine.Session, error)) error {
	return errors.ErrUnsupported
}

// withEngine opens the store of a gateway that does not run.
func (g *gateway) withEngine(cluster *engine.Cluster, use func(*engine.Engine)) {
	forever := engine.Retention{Age: 36500 * 24 * time.Hour}
	config := engine.Config{Cluster: cluster, Logger: slog.New(slog.DiscardHandler), Settings: engine.Settings{Streams: []engine.Stream{
		{Name: snmodel.DefaultStream, Retention: forever}, {Name: "push", ExcludeFromNETCONF: true},
	}}}
	if cluster == nil {
		config.DataDir = filepath.Join(g.dir, "data")
	}
	e, err := engine.Open(g.ctx, config)
	ok(g.t, err)
	defer func() { ok(g.t, e.Close()) }()
	e.Connect(engine.Outlets{Transports: map[snmodel.Transport]engine.Transport{snmodel.TransportGRPC: idleTransport{}}})
	use(e)
}

func loggedIn(ctx context.Context, user string) context.Context {
	return metadata.NewOutgoingContext(ctx, metadata.Pairs("username", user, "password", "p"))
}

// collect connects as the resuming collector, calls then, and reads up to the tick with a sequence.
func (g *gateway) collect(then func(), sequence uint64) {
	ctx, cancel := context.WithTimeout(loggedIn(g.ctx, "collector"), time.Minute)
	defer cancel()
	stream, err := gnmipb.NewGNMIClient(g.conn).Subscribe(ctx)
	ok(g.t, err)
	ok(g.t, stream.Send(history.AllEvents()))
	for {
		response, err := stream.Recv()
		ok(g.t, err)
		if response.GetSyncResponse() {
			then()
		}
		for _, u := range response.GetUpdate().GetUpdate() {
			if path := u.GetPath().GetElem(); len(path) == 2 && path[1].GetName() == "sequence" &&
				(u.GetVal().GetUintVal() == sequence || string(u.GetVal().GetJsonVal()) == fmt.Sprint(sequence)) {
				return
			}
		}
	}
}

// storeEverything leaves a stopped gateway with six ticks, of which a receiver and a collector have had three.
func storeEverything(t *testing.T) *gateway {
	receiver := newPushTarget(t)
	g := newGateway(t, keptConfig+fmt.Sprintf(keptReceiver, receiver.Addr()))
	g.ctx = loggedIn(g.ctx, "ops")
	g.withEngine(nil, func(e *engine.Engine) {
		digest, err := e.KeepModule(g.ctx, "kept", "2026-01-01", keptModule)
		ok(t, err)
		_, err = e.SetDeviceModules(g.ctx, "r1", []engine.DeviceModule{{Name: "kept", Revision: "2026-01-01", Digest: digest}})
		ok(t, err)
		_, err = e.Publish(g.ctx, engine.Batch{Stream: "push", Device: "r1", Producer: "source", State: []byte("here"), Events: []snmodel.Event{
			{Root: snmodel.Module{Name: "kept", Namespace: "urn:kept"}.Notification("hello")},
		}})
		ok(t, err)
		ok(t, e.Edit(g.ctx, engine.Editor{}, func(c *engine.Configuration) error {
			c.Filters["late"], c.Subscriptions[2] = keptFilter, keptSubscription
			return nil
		}))
	})
	g.start()
	g.collect(func() { g.ticks(1, 3) }, 3)
	receiver.await(g, 1, 1, 3)
	stream, err := pb.NewPublisherClient(g.conn).Publish(g.ctx)
	ok(t, err)
	ok(t, stream.Send(&pb.PublishRequest{Stream: "push", Device: "r1", Events: [][]byte{[]byte(keptUpdate)}}))
	_, err = stream.Recv()
	ok(t, errors.Join(err, stream.CloseSend()))
	// Once the update has aged out, only the snapshot has the state.
	testenv.Eventually(t, func() bool {
		revision := g.subscribe(&pb.Terms{Stream: "push", Replay: &pb.Terms_AfterSequence{AfterSequence: 1}}).reply.GetReplayStartTimeRevision()
		time.Sleep(100 * time.Millisecond)
		return revision != nil
	}, func() string { return "the update to age out" })
	receiver.down.Store(true)
	g.ticks(4, 6)
	g.stopCleanly()
	return g
}

// checkEverything starts a gateway on what storeEverything has left, and returns its replay.
func (g *gateway) checkEverything(cluster *engine.Cluster) string {
	t := g.t
	g.withEngine(cluster, func(e *engine.Engine) {
		if state, err := e.ProducerState(g.ctx, "push", "source"); string(state) != "here" {
			t.Errorf("the source's position is %q, %v", state, err)
		}
		if _, text, err := e.KeptModule(g.ctx, "kept", "2026-01-01"); text != keptModule || e.Schema("r1").Top("kept", "box") == nil {
			t.Errorf("the module is %q, %v, or its device has lost it", text, err)
		}
		c := e.Configuration()
		if s := c.Subscriptions[2]; c.Filters["late"].XPath != keptFilter.XPath || s.FilterName != "late" || len(s.Receivers) != 1 || s.Receivers[0] != keptSubscription.Receivers[0] {
			t.Errorf("the configuration is %+v", c)
		}
		m, err := mirror.Start(g.ctx, e, mirror.Options{})
		ok(t, err)
		if states := m.Device("r1"); len(states) != 1 || !strings.Contains(fmt.Sprint(*states[0]), "ochre") {
			t.Errorf("the YANG-Push state is %v", states)
		}
		ok(t, m.Close())
	})
	receiver := newPushTarget(t)
	receiver.progress[1] = pushProgress{highest: 3}
	g.configure(keptConfig + fmt.Sprintf(keptReceiver, receiver.Addr()) + storeOf(cluster))
	g.ctx = loggedIn(g.ctx, "ops")
	g.start()
	if s := receiver.await(g, 1, 1, 6); s.after != 3 {
		t.Errorf("the receiver has %+v", s)
	}
	g.collect(func() {}, 4)
	g.ticks(1, 7) // the first six are known to be repeats
	s := g.subscribe(fromStart())
	var replay strings.Builder
	for n := 1; n <= 7; n++ {
		if r := s.next(); r.GetJson() != tick(n, "x") {
			t.Errorf("got %v", r)
		} else if n < 7 {
			fmt.Fprintln(&replay, r.GetSequence(), r.GetDevice(), r.GetEventTime().AsTime(), r.GetJson())
		}
	}
	if len(g.Stderr.Lines("level=ERROR")) > 0 {
		t.Errorf("the gateway logged:\n%s", g.Stderr.String())
	}
	return replay.String()
}

func storeOf(cluster *engine.Cluster) string {
	if cluster == nil {
		return ""
	}
	return fmt.Sprintf("store: {url: %q, replicas: %d}\n", strings.Join(cluster.URLs, ","), cluster.Replicas)
}

// command runs backup or restore on the gateway's store.
func (g *gateway) command(code int, says, name string, args ...string) {
	g.t.Helper()
	p := yangbridge(g.t, append([]string{name, "--config", filepath.Join(g.dir, "config.yaml")}, args...)...)
	if p.Wait() != code || !strings.Contains(p.Stderr.String(), says) {
		g.t.Fatalf("%s ended with %d, want %d and %q:\n%s", name, p.Wait(), code, says, p.Stderr.String())
	}
}

func TestAnEmbeddedStoreMovesIntoAClusterAndBack(t *testing.T) {
	t.Parallel()
	g, archive := storeEverything(t), filepath.Join(t.TempDir(), "archive")
	g.command(0, "Backed up 6 records in 2 logs", "backup", archive)
	if *newFixture != "" {
		var packed bytes.Buffer
		w := zip.NewWriter(&packed)
		data, err := os.ReadFile(archive)
		ok(t, errors.Join(err, w.AddFS(os.DirFS(filepath.Join(g.dir, "data"))), w.Close()))
		ok(t, errors.Join(os.WriteFile(*newFixture+".zip", packed.Bytes(), 0o644), os.WriteFile(*newFixture+".backup", data, 0o644)))
	}
	g.command(1, "it has data", "restore", archive)
	want := g.checkEverything(nil)

	cluster := &engine.Cluster{URLs: natscluster.Start(t, 3).URLs(), Replicas: 3}
	shared := newGateway(t, storeOf(cluster))
	shared.command(0, "The log NETCONF ends at sequence 6, and goes on with 7.", "restore", archive)
	if got := shared.checkEverything(cluster); got != want {
		t.Errorf("the cluster replays\n%s, and the embedded store\n%s", got, want)
	}
	shared.command(1, "it has data", "restore", archive)

	shared.command(0, "Backed up 7 records", "backup", archive) // while its gateway runs
	shared.ticks(8, 9)
	back := newGateway(t, "")
	back.command(0, "ends at sequence 7", "restore", "--announce-gap", archive)
	back.start()
	back.ticks(8, 8)
	late := yangbridge(t, "subscribe", "--address", back.address, "--after-sequence", "9", "--count", "1")
	if late.Wait(); len(late.Stdout.Lines("subscription-resumed", "10")) != 1 || len(late.Stdout.Lines(tick(8, "x"))) != 1 {
		t.Errorf("a subscriber that was ahead of the archive got:\n%s%s", late.Stdout.String(), late.Stderr.String())
	}
}

func TestTheStoresAndArchivesOfEarlierReleasesOpenWhole(t *testing.T) {
	t.Parallel()
	names, _ := filepath.Glob(filepath.Join(testenv.Root(t), "gateway", "testdata", "whole-*"))
	if len(names) < 2 {
		t.Fatal("there is no store and archive to open")
	}
	for _, name := range names {
		t.Run(filepath.Base(name), func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, "")
			if filepath.Ext(name) == ".backup" {
				g.command(0, "Restored 6 records", "restore", name)
			} else {
				packed, err := zip.OpenReader(name)
				ok(t, err)
				ok(t, errors.Join(os.CopyFS(filepath.Join(g.dir, "data"), packed), packed.Close()))
			}
			g.checkEverything(nil)
		})
	}
}
