package gnmi_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gnmi"
)

// settled is longer than the default rewind of a connection that gives no sign of life.
const settled = 4 * time.Minute

func resuming(string) *gnmi.Resume { return new(gnmi.Resume) }

func (s *subscriber) leave() {
	s.cancel()
	synctest.Wait()
}

func afterSync(lines []string) []string { return append([]string{"sync"}, lines...) }

func TestResumedCollectorGetsWhatItMissed(t *testing.T) {
	run(t, setup{resume: resuming}, func(b *bench) {
		b.publish("r1", ping)
		s := b.subscribe(ask("", "/ping"))
		b.publish("r1", ping)
		s.expect(afterSync(pings(2, 2))...)
		time.Sleep(settled)
		b.publish("r1", ping)
		sent := s.take()
		time.Sleep(10 * time.Second)
		s.leave()
		b.publish("r1", ping, linkDown)

		s = b.subscribe(ask("", "/ping"))
		if again := s.take(); len(again) != 3 || !proto.Equal(again[1], sent[0]) || show(again[2].GetUpdate()) != pings(4, 4)[0] {
			t.Errorf("got %v, want the sync_response, %v and sequence 4", again, sent)
		}
		b.publish("r1", ping)
		s.expect(pings(6, 6)...)
	})
}

func TestWhichRequestsShareAPosition(t *testing.T) {
	const keyed = "/ports/port[slot=1][name=a]"
	with := func(change func(*gnmipb.SubscriptionList)) *gnmipb.SubscriptionList {
		list := ask("", "/ping", keyed)
		change(list)
		return list
	}
	for name, c := range map[string]struct {
		list *gnmipb.SubscriptionList
		same bool
	}{
		"other order":     {ask("", "/ports/port[name=a][slot=1]", "/ping", "/ping"), true},
		"heartbeat":       {with(func(l *gnmipb.SubscriptionList) { l.Subscription[0].HeartbeatInterval = uint64(time.Hour) }), true},
		"fewer paths":     {ask("", "/ping"), false},
		"other key":       {ask("", "/ping", "/ports/port[slot=2][name=a]"), false},
		"other target":    {ask("r1", "/ping", keyed), false},
		"other encoding":  {with(func(l *gnmipb.SubscriptionList) { l.Encoding = gnmipb.Encoding_JSON }), false},
		"with use_models": {with(func(l *gnmipb.SubscriptionList) { l.UseModels = []*gnmipb.ModelData{{Name: "lab"}} }), false},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, setup{resume: resuming}, func(b *bench) {
				b.subscribe(ask("", "/ping", keyed)).leave()
				b.publish("r1", ping)
				if got := b.subscribe(c.list).take(); len(got) == 0 || (len(got) == 2) != c.same {
					t.Errorf("got %v", got)
				}
			})
		})
	}
}

func TestWhatIsNotResumed(t *testing.T) {
	only := func(user string) *gnmi.Resume { return map[string]*gnmi.Resume{"telegraf": {}}[user] }
	run(t, setup{resume: only, peer: gateway.Peer{User: "ops"}}, func(b *bench) {
		b.subscribe(ask("", "/ping")).leave()
		b.publish("r1", ping)
		b.subscribe(ask("", "/ping")).expect("sync")
	})
	run(t, setup{resume: only, peer: gateway.Peer{User: "telegraf"}}, func(b *bench) {
		b.subscribe(ask("", "/ping")).leave()
		b.publish("r1", ping)
		time.Sleep(time.Minute)
		s := b.subscribe(ask("", "/ping"), historyRange(time.Now().UnixNano(), math.MaxInt64))
		s.expect("sync", stateChange("replay-completed", s.changeID(), ""))
		time.Sleep(settled)
		s.leave()
		b.subscribe(ask("", "/ping")).expect(afterSync(pings(1, 1))...)
	})
}

func shortRetention(s *gateway.Settings) {
	s.Streams = []gateway.Stream{{Name: "NETCONF", Retention: gateway.Retention{Age: 10 * time.Minute}}}
}

func TestPositionThatHasAgedOutIsAnnounced(t *testing.T) {
	run(t, setup{resume: resuming, adjust: shortRetention}, func(b *bench) {
		b.subscribe(ask("", "/ping")).leave()
		b.publish("r1", ping, ping)
		time.Sleep(time.Hour)
		b.publish("r1", ping)
		var got []string
		for _, r := range b.subscribe(ask("", "/ping")).take() {
			got = append(got, show(r.GetUpdate()))
		}
		if len(got) != 4 || !strings.Contains(got[1], "subscription-suspended") || !slices.Equal(got[3:], pings(3, 3)) ||
			!strings.Contains(got[2], "first-missed-sequence=1u yangbridge:last-missed-sequence=2u") {
			t.Errorf("got %q", got)
		}
	})
}

func TestPositionThatHasExpiredIsAnnounced(t *testing.T) {
	run(t, setup{resume: func(string) *gnmi.Resume { return &gnmi.Resume{Expiry: time.Minute} }}, func(b *bench) {
		b.publish("r1", ping)
		b.subscribe(ask("", "/ping")).leave()
		b.publish("r1", ping, ping)
		time.Sleep(time.Minute)
		s := b.subscribe(ask("", "/ping"))
		if got := s.take(); len(got) != 2 || !strings.Contains(show(got[1].GetUpdate()), "subscription-modified") ||
			!strings.Contains(show(got[1].GetUpdate()), "first-missed-sequence=2u yangbridge:last-missed-sequence=3u") {
			t.Errorf("got %v", got)
		}
		s.leave()
		time.Sleep(time.Minute)
		b.subscribe(ask("", "/ping")).expect("sync") // It has missed nothing.
	})
}

func TestPositionMovesOverWhatWasNotSelected(t *testing.T) {
	run(t, setup{resume: resuming, adjust: shortRetention}, func(b *bench) {
		s := b.subscribe(ask("", "/ping"))
		for range 60 {
			b.publish("r1", linkDown)
			time.Sleep(time.Minute)
		}
		s.leave()
		b.subscribe(ask("", "/ping")).expect("sync")
	})
}

func TestPositionInAnotherLog(t *testing.T) {
	run(t, setup{resume: resuming, adjust: func(s *gateway.Settings) { s.Streams[0].ExcludeFromNETCONF = false }}, func(b *bench) {
		b.publish("r1@counters", ping, ping)
		b.subscribe(ask("*@counters", "/ping")).leave()
		time.Sleep(time.Minute)
		b.settings.Streams = []gateway.Stream{{Name: "counters", ExcludeFromNETCONF: true}}
		if err := b.engine.Reconfigure(t.Context(), b.settings); err != nil {
			t.Fatal(err)
		}
		b.publish("r1@counters", ping)
		got := b.subscribe(ask("*@counters", "/ping")).take()
		if len(got) != 3 || !strings.Contains(show(got[1].GetUpdate()), "after-sequence=0u") || !strings.Contains(show(got[2].GetUpdate()), meta(1, "r1")) {
			t.Errorf("got %v", got)
		}
	})
}

func TestCollectorThatStopsReadingKeepsItsPosition(t *testing.T) {
	run(t, setup{resume: resuming}, func(b *bench) {
		const events = 5000 // more than the connection holds
		stalled := b.open(request(ask("", "/ping")))
		b.publish("r1", slices.Repeat([]string{ping}, events)...)
		time.Sleep(time.Hour)
		stalled.leave()
		b.subscribe(ask("", "/ping")).expect(afterSync(pings(1, events))...)
	})
}

func TestRequestBeyondTheLimitOfPositionsIsRefused(t *testing.T) {
	run(t, setup{resume: func(string) *gnmi.Resume { return &gnmi.Resume{Positions: 1} }}, func(b *bench) {
		b.subscribe(ask("", "/ping")).expect("sync")
		expectStatus(t, b.subscribe(ask("", "/link-down")).end(), codes.ResourceExhausted, "gnmi.resume.positions")
		if n := b.engine.Stats().Subscriptions; n != 1 {
			t.Errorf("there are %d subscriptions", n)
		}
	})
}
