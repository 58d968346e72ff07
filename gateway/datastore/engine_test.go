package datastore

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
)

// client is a session of ann's with the engine.
type client struct {
	*bench
	*gateway.Session
}

func (b *bench) connect() *client {
	b.engine.Connect(gateway.Outlets{Datastore: b.Datastore})
	c := &client{b, b.engine.NewSession(gateway.Peer{User: "ann", Address: "ann:1"})}
	b.Cleanup(c.Close)
	return c
}

func (c *client) establish(device, xpath string, p snmodel.Push) (uint32, error) {
	reply, err := c.Establish(c.Context(), gateway.Request{Terms: snmodel.Terms{Device: device, Filter: snmodel.FilterSpec{XPath: xpath}, Push: &p}})
	return reply.ID, err
}

// deliveries returns all that is due.
func (c *client) deliveries() (got []string) {
	for {
		d := must(c.Poll(c.Context()))
		if d == nil {
			synctest.Wait()
			select {
			case <-c.Ready():
				continue
			default:
				return got
			}
		}
		for _, r := range d.Records {
			got = append(got, describe(&r.Root))
		}
		if d.Change != nil {
			got = append(got, strings.TrimSpace(d.Change.Event().Root.Name+" "+string(d.Change.Reason)))
		}
	}
}

func (c *client) expect(want ...string) {
	c.Helper()
	if got := c.deliveries(); !slices.Equal(got, want) {
		c.Fatalf("at %v:\n got %q\nwant %q", time.Since(c.start), got, want)
	}
}

func TestPeriodicThroughTheEngine(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		c := b.connect()
		b.set(`"a":"1"`)
		id := must(c.establish("r1", "", eachSecond))
		c.expect("all {m:top:{a:1}}")
		time.Sleep(3 * time.Second)
		c.expect("subscription-suspended unsupportable-volume", "subscription-resumed", "all {m:top:{a:1}}")
		if err := c.Modify(id, gateway.Changes{Push: &snmodel.Push{Period: 1}}); !errors.Is(err, snmodel.PeriodUnsupported) {
			b.Error(err)
		}
		time.Sleep(time.Second)
		c.expect("all {m:top:{a:1}}")
	})
}

func TestOnChangeThroughTheEngine(t *testing.T) {
	run(t, Options{MaxUpdateSize: 1024}, func(b *bench) {
		c := b.connect()
		id := must(c.establish("r1", "/top", atOnce))
		c.expect("all {}")
		b.set(`"a":"1","secret":"s"`)
		c.expect("0; create /m:top {m:top:{a:1,secret:s}}")
		b.allow(access.Rule{Path: "/m:top/secret", Action: access.Deny})
		c.expect("1; delete /m:top/secret")
		b.set(`"a":"` + strings.Repeat("x", 2000) + `"`)
		c.expect("subscription-suspended update-too-big")
		b.set(`"a":"2"`)
		c.expect("subscription-resumed", "2; replace /m:top/a {m:a:2}")
		if err := c.Resync(id); err != nil {
			b.Fatal(err)
		}
		c.expect("all {m:top:{a:2}}")
	})
}

func TestSection3_10ASubscriptionToItselfFallsSilent(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		c := b.connect()
		must(c.establish("", "", atOnce))
		if got := c.deliveries(); len(got) != 1 || !strings.Contains(got[0], "on-change:{") || strings.Contains(got[0], "sent-event-records") {
			b.Fatal(got)
		}
		b.set(`"a":"1"`)
		time.Sleep(time.Minute)
		c.deliveries() // The library has a schema for each device.
		b.set(`"a":"2"`)
		time.Sleep(time.Minute)
		c.expect()
		must(c.establish("r2", "", noSync))
		time.Sleep(time.Second)
		if got := c.deliveries(); len(got) != 1 || !strings.Contains(got[0], "create /ietf-subscribed-notifications:subscriptions/subscription=") {
			b.Fatal(got)
		}
	})
}

func TestSubscribersShareOneHistory(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		const subscribers = 1000
		c := b.connect()
		for range subscribers {
			must(c.establish("", "/filters", noSync))
			must(c.establish("r1", "/top", noSync))
		}
		b.setFilter("f")
		b.set(`"a":"1"`)
		time.Sleep(time.Second)
		got := c.deliveries()
		b.mu.Lock()
		defer b.mu.Unlock()
		if len(got) != 2*subscribers || len(b.histories) != 2 {
			b.Errorf("there are %d updates and %d histories", len(got), len(b.histories))
		}
	})
}

func TestLargeOwnStateIsReadSparingly(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		for _, name := range []string{"a", "b", "c", "d", "e"} {
			if err := b.engine.SetFilter(b.Context(), "root", name, snmodel.FilterSpec{XPath: "/" + strings.Repeat(name, 60<<10)}); err != nil {
				b.Fatal(err)
			}
		}
		terms := b.terms("", "/filters/*[name = 'f']/name", eachSecond)
		r := b.open(terms)
		b.setFilter("f")
		r.expect("all {}")
		r.after(time.Second, "all {ietf-subscribed-notifications:filters:{stream-filter:[{name:f}]}}")
	})
}
