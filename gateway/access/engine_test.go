package access_test

import (
	"errors"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
)

func settings(p *access.Policy) gateway.Settings {
	return gateway.Settings{Streams: []gateway.Stream{{Name: "audit"}}, Modules: modules, Access: p}
}

func open(t *testing.T, p *access.Policy) (*gateway.Engine, *gateway.Session) {
	engine, err := gateway.Open(t.Context(), gateway.Config{InMemory: true, Logger: slog.New(slog.DiscardHandler), Settings: settings(p)})
	if err != nil {
		t.Fatal(err)
	}
	session := engine.NewSession(gateway.Peer{User: "eth0"})
	t.Cleanup(func() {
		session.Close()
		if err := engine.Close(); err != nil {
			t.Error(err)
		}
	})
	return engine, session
}

func publish(t *testing.T, engine *gateway.Engine, stream, device, message string) {
	events := []snmodel.Event{record(t, acme(), message).Event}
	if _, err := engine.Publish(t.Context(), gateway.Batch{Stream: stream, Device: device, Events: events}); err != nil {
		t.Fatal(err)
	}
}

// receiveThrough returns the sequences that arrive, up to the given one.
func receiveThrough(t *testing.T, session *gateway.Session, last uint64) []uint64 {
	var sequences []uint64
	for !slices.Contains(sequences, last) {
		d, err := session.Next(t.Context())
		if err != nil || d.End {
			t.Fatalf("after %v: %+v, %v", sequences, d, err)
		}
		for _, r := range d.Records {
			sequences = append(sequences, r.Sequence)
		}
	}
	return sequences
}

func TestEngineHoldsRecordsBack(t *testing.T) {
	for name, replay := range map[string]bool{"live": false, "replay": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				engine, session := open(t, policyOf(t, "stream: audit, action: deny", "device: core, action: deny",
					"notification-name: sys-config-change, action: deny"))
				establish := func(terms snmodel.Terms) {
					if _, err := session.Establish(t.Context(), gateway.Request{Terms: terms}); err != nil {
						t.Fatal(err)
					}
				}
				if !replay {
					establish(snmodel.Terms{})
				}
				publish(t, engine, "", "r1", startup)
				publish(t, engine, "audit", "r1", startup)
				publish(t, engine, "", "core", startup)
				publish(t, engine, "", "r1", configChange)
				publish(t, engine, "", "r1", keyMade)
				publish(t, engine, "", "r1", nested("a", "up"))
				if replay {
					establish(snmodel.Terms{AfterSequence: new(uint64(0))})
				}
				if got := receiveThrough(t, session, 6); !slices.Equal(got, []uint64{1, 6}) {
					t.Errorf("got the records %v", got)
				}
				if r := engine.Subscriptions()[0].Receivers[0]; r.Sent != 2 || r.Excluded != 4 {
					t.Errorf("got the counters %+v", r)
				}
			})
		})
	}
}

func TestEngineRefusesRequests(t *testing.T) {
	engine, session := open(t, policyOf(t, "stream: audit, action: deny", "device: core, action: deny",
		`path: "/ietf-subscribed-notifications:filters/stream-filter[name=$USER]", action: permit`))
	for _, terms := range []snmodel.Terms{{Stream: "audit"}, {Device: "core"}} {
		if _, err := session.Establish(t.Context(), gateway.Request{Terms: terms}); !errors.Is(err, snmodel.AccessDenied) {
			t.Errorf("%+v: got %v", terms, err)
		}
	}
	if err := engine.Kill("eth0", 1); !errors.Is(err, snmodel.AccessDenied) {
		t.Errorf("kill: got %v", err)
	}
	spec := snmodel.FilterSpec{XPath: "/acme-system:sys-startup"}
	if err := engine.SetFilter(t.Context(), "eth0", "other", spec); !errors.Is(err, snmodel.AccessDenied) {
		t.Errorf("another's filter: got %v", err)
	}
	if err := engine.SetFilter(t.Context(), "eth0", "eth0", spec); err != nil {
		t.Errorf("the user's own filter: got %v", err)
	}
}

func TestReconfigureTakesAccessAway(t *testing.T) {
	for name, next := range map[string]*access.Policy{
		"the stream": policyOf(t, "stream: audit, action: deny"),
		"the device": policyOf(t, "device: r1, action: deny"),
		"the RPC":    policyOf(t, "rpc-name: establish-subscription, action: deny"),
		"the user":   policy(t, "{}", user("other")),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				engine, session := open(t, policyOf(t))
				if _, err := session.Establish(t.Context(), gateway.Request{Terms: snmodel.Terms{Stream: "audit", Device: "r1"}}); err != nil {
					t.Fatal(err)
				}
				reconfigure := func(p *access.Policy) {
					if err := engine.Reconfigure(t.Context(), settings(p)); err != nil {
						t.Fatal(err)
					}
				}
				reconfigure(policyOf(t, "notification-name: sys-config-change, action: deny"))
				publish(t, engine, "audit", "r1", configChange)
				publish(t, engine, "audit", "r1", startup)
				if got := receiveThrough(t, session, 2); len(got) != 1 {
					t.Errorf("under narrower rules, got the records %v", got)
				}

				publish(t, engine, "audit", "r1", startup)
				reconfigure(next)
				d, err := session.Next(t.Context())
				if err != nil || !d.End || len(d.Records) > 0 || d.Change == nil || d.Change.Kind != snmodel.SubscriptionTerminated {
					t.Errorf("got %+v, %v", d, err)
				}
			})
		})
	}
}
